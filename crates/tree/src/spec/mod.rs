//! A policy as its user specifies it: a preset and settings, as text and as bytes.
//!
//! Nothing here touches a tree, or names a paper. What the settings *do* is in `policy`.

mod choices;
mod encoding;
mod refusals;
mod text;

use choices::{Choice, Full, Parent, Repair};
pub(crate) use encoding::{decode, encode, is_known_to_first_release};

use crate::policy::{Axes, Needs, PRESETS, Preset, Settings};

/// How a table's tree splits and merges: a preset with optional settings.
///
/// It is written `NAME[:key=value,...]`, as in `lazy:layout=classic,order=3`, and made by parsing
/// that. [`Policy::presets`] lists the names; the default is `dense`.
///
/// | setting | values |
/// |---|---|
/// | `layout` | `leaf`, `classic` |
/// | `order` | the most children of a node; without it a node is full by bytes alone |
/// | `full` | `split`, `share` (with `window`), `overflow` (with `group`, `slack`), `overflow-simple` |
/// | `parent` | `eager`, `top-down`, `promotion`, `lazy`, `relaxed` |
/// | `bound` | `floor`, `ceil`, `two-thirds` |
/// | `hysteresis` | how many keys a node may fall below the bound |
/// | `repair` | `sibling`, `both`, `neighbours`, `siblings-first`, `on-request`, `deferred` |
/// | `shift` | `one`, `even` |
///
/// ```
/// # use latewood_tree as latewood;
/// use latewood::Policy;
///
/// let policy: Policy = "lazy:layout=classic,order=3".parse()?;
/// assert_eq!(policy.to_string().parse::<Policy>()?, policy);
/// assert!("lazy:order=1".parse::<Policy>().is_err());
/// # Ok::<(), latewood::PolicyError>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Policy {
    // These four are places in the lists of `policy`.
    preset: u8,
    full: u8,
    parent: u8,
    repair: u8,
    settings: Settings,
}

/// Why a policy was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("policy `{policy}`: {reason}")]
pub struct PolicyError {
    policy: String,
    reason: String,
}

impl Policy {
    /// Every preset, the default first.
    pub fn presets() -> impl Iterator<Item = Policy> {
        (0..PRESETS.len() as u8).map(Policy::of)
    }

    /// The name of the preset that this policy starts from.
    pub fn name(&self) -> &'static str {
        self.preset().name
    }

    /// One line on what that preset does.
    pub fn summary(&self) -> &'static str {
        self.preset().summary
    }

    /// The most children of a node, if the policy limits them.
    pub fn order(&self) -> Option<usize> {
        self.settings.order()
    }

    /// Whether the preset is meant to fill its leaves when keys arrive in order, as a bulk load
    /// does. Under the other presets a bulk load gives a shape that their inserts would not.
    #[doc(hidden)]
    pub fn packs_sorted_keys(&self) -> bool {
        self.settings.habits.packs_sorted_keys
    }

    /// The code behind the names, which has yet to declare its needs.
    pub(crate) fn axes(&self) -> Axes {
        Axes {
            settings: self.settings,
            needs: Needs::default(),
            full: Full::ALL[usize::from(self.full)],
            parent: Parent::ALL[usize::from(self.parent)],
            repair: Repair::ALL[usize::from(self.repair)],
        }
    }

    fn preset(&self) -> &'static Preset {
        &PRESETS[usize::from(self.preset)]
    }

    fn of(preset: u8) -> Policy {
        let Preset { full, parent, repair, settings, .. } = PRESETS[usize::from(preset)];
        let numbers = [Full::number_of(full), Parent::number_of(parent), Repair::number_of(repair)];
        let [full, parent, repair] =
            numbers.map(|number| number.expect("a preset's axes are registered"));
        Policy { preset, full, parent, repair, settings }
    }
}

impl Default for Policy {
    fn default() -> Self {
        Policy::of(0)
    }
}
