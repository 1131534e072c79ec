//! Hazard slots: how a reader keeps a frame without writing to memory that other readers use.

use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};

use super::Frame;
use crate::sync::{AtomicU32, AtomicU64, STRIPES, fence, stripe};

const SLOTS: usize = 32;

/// The last slots of a stripe are kept for descents: a value held in one is copied instead.
const PLENTIFUL: usize = 24;

#[derive(Default)]
#[repr(align(128))]
struct Stripe([AtomicU32; SLOTS]);

pub(super) struct Hazards {
    stripes: Box<[Stripe]>,
    /// One bit for each stripe that was ever used, so that a scan can skip the rest.
    in_use: AtomicU64,
}

/// A slot, cleared on drop.
pub(crate) struct Token<'a>(&'a AtomicU32);

impl<'a> Token<'a> {
    /// Writes `value` into the first empty one of `slots`.
    #[inline]
    pub(crate) fn claim(slots: &'a [AtomicU32], value: u32) -> Option<Self> {
        let claim = |slot: &&AtomicU32| {
            slot.load(Relaxed) == 0 && slot.compare_exchange(0, value, SeqCst, Relaxed).is_ok()
        };
        slots.iter().find(claim).map(Self)
    }
}

impl Drop for Token<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.store(0, Release);
    }
}

impl Hazards {
    /// The most frames that hazards can hold at once.
    pub(super) const MOST: usize = STRIPES * SLOTS;

    pub(super) fn new() -> Self {
        Self {
            stripes: (0..STRIPES).map(|_| Stripe::default()).collect(),
            in_use: AtomicU64::new(0),
        }
    }

    /// Names `frame` as in use, unless this thread has no slot left. The caller must then make sure
    /// that the frame still is what it wants.
    #[inline]
    pub(super) fn protect(&self, frame: Frame) -> Option<Token<'_>> {
        let stripe = stripe();
        if self.in_use.load(SeqCst) & 1 << stripe == 0 {
            self.in_use.fetch_or(1 << stripe, SeqCst);
        }
        Token::claim(&self.stripes[stripe].0, frame.word())
    }

    #[inline]
    pub(super) fn is_scarce(token: &Token<'_>) -> bool {
        std::ptr::from_ref(token.0).addr() % align_of::<Stripe>() / size_of::<AtomicU32>()
            >= PLENTIFUL
    }

    /// The frames in use. One that was unpublished before this call and is not among them cannot
    /// come into use: its reader would see, after naming it, that it is gone.
    pub(super) fn protected(&self) -> impl Iterator<Item = Frame> {
        fence(SeqCst);
        let in_use = self.in_use.load(SeqCst);
        let stripes =
            self.stripes.iter().enumerate().filter(move |(index, _)| in_use & 1 << index != 0);
        stripes
            .flat_map(|(_, stripe)| &stripe.0)
            .filter_map(|slot| Frame::from_word(slot.load(SeqCst)))
    }
}
