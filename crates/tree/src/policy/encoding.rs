//! Policies as bytes: seven choices, a byte that says which numbers are set, and five numbers.

use super::Policy;
use super::text::Choice;

const PRESENT_AT: usize = 7;
const NUMBERS_AT: usize = 8;

impl Policy {
    pub(crate) const ENCODED_LEN: usize = 18;

    pub(crate) fn encode(&self) -> [u8; Policy::ENCODED_LEN] {
        let choices = [
            self.preset.number(),
            self.layout.number(),
            self.full.number(),
            self.parent.number(),
            self.bound.number(),
            self.repair.number(),
            self.shift.number(),
        ];
        let mut bytes = [0; Policy::ENCODED_LEN];
        bytes[..PRESENT_AT].copy_from_slice(&choices.map(|number| number as u8));
        let numbers = [self.order, self.window, self.group, self.slack, self.hysteresis];
        for (index, number) in numbers.into_iter().enumerate() {
            if let Some(number) = number {
                bytes[PRESENT_AT] |= 1 << index;
                bytes[NUMBERS_AT + 2 * index..][..2].copy_from_slice(&number.to_le_bytes());
            }
        }
        bytes
    }

    pub(crate) fn decode(bytes: &[u8; Policy::ENCODED_LEN]) -> Option<Policy> {
        fn choice<C: Choice>(byte: u8) -> Option<C> {
            C::ALL.get(usize::from(byte)).map(|&(choice, _)| choice)
        }
        let number = |index: usize| {
            let at = NUMBERS_AT + 2 * index;
            let is_set = bytes[PRESENT_AT] & 1 << index != 0;
            is_set.then(|| u16::from_le_bytes([bytes[at], bytes[at + 1]]))
        };
        let policy = Policy {
            preset: choice(bytes[0])?,
            layout: choice(bytes[1])?,
            full: choice(bytes[2])?,
            parent: choice(bytes[3])?,
            bound: choice(bytes[4])?,
            repair: choice(bytes[5])?,
            shift: choice(bytes[6])?,
            order: number(0),
            window: number(1),
            group: number(2),
            slack: number(3),
            hysteresis: number(4),
        };
        (policy.check_supported().is_ok() && policy.encode() == *bytes).then_some(policy)
    }
}
