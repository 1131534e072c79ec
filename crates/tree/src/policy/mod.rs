//! Policies: the choices on each axis, the presets, and one file of decisions for each paper.

mod encoding;
mod guibas_sedgewick;
mod jannink;
mod keller_wiederhold;
mod maelbrancke_olivie;
mod maier_salveter;
mod manolopoulos;
mod sharing;
mod srinivasan;
mod support;
mod text;

pub(crate) use jannink::Neighbours;
pub(crate) use sharing::Landing;
pub(crate) use srinivasan::spilled_range;

/// Where entries live.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Layout {
    Leaf,
    Classic,
}

/// What a full leaf does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Full {
    Split,
    Share,
    Overflow,
    OverflowSimple,
}

/// What happens when the parent is full too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Parent {
    Eager,
    TopDown,
    Promotion,
    Lazy,
}

/// How full a leaf must be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Threshold {
    Floor,
    Ceil,
    TwoThirds,
}

/// Whom an underflowing node asks for keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Repair {
    Sibling,
    Both,
    Neighbours,
}

/// How much an underflowing node takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Shift {
    One,
    Even,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Preset {
    Dense,
    Classic,
    Bplus,
    Jannink,
    TopDown,
    Bstar,
    Hysteretic,
    Promotion,
    Lazy,
    Overflow,
}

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
/// | `parent` | `eager`, `top-down`, `promotion`, `lazy` |
/// | `bound` | `floor`, `ceil`, `two-thirds` |
/// | `hysteresis` | how many keys a node may fall below the bound |
/// | `repair` | `sibling`, `both`, `neighbours` |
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
    pub(crate) preset: Preset,
    pub(crate) layout: Layout,
    pub(crate) full: Full,
    pub(crate) parent: Parent,
    pub(crate) bound: Threshold,
    pub(crate) repair: Repair,
    pub(crate) shift: Shift,
    // A number that is not set follows from the preset and the other settings.
    pub(crate) order: Option<u16>,
    pub(crate) window: Option<u16>,
    pub(crate) group: Option<u16>,
    pub(crate) slack: Option<u16>,
    pub(crate) hysteresis: Option<u16>,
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
        <Preset as text::Choice>::ALL.iter().map(|&(preset, _)| Policy::of(preset))
    }

    /// The name of the preset that this policy starts from.
    pub fn name(&self) -> &'static str {
        text::Choice::name(self.preset)
    }

    /// One line on what that preset does.
    pub fn summary(&self) -> &'static str {
        match self.preset {
            Preset::Dense => "shares over four leaves, splits parents lazily, packs sorted runs",
            Preset::Classic => "Bayer and McCreight's B-tree, with entries in every node",
            Preset::Bplus => "B+-tree with Maelbrancke and Olivié's deletion",
            Preset::Jannink => "B+-tree with Jannink's deletion, which also asks cousins",
            Preset::TopDown => "Guibas and Sedgewick's splitting on the way down",
            Preset::Bstar => "shares with a sibling, splits two leaves into three",
            Preset::Hysteretic => "Maier and Salveter's late merging",
            Preset::Promotion => "Keller and Wiederhold's sibling promotion",
            Preset::Lazy => "Manolopoulos's lazy parent split",
            Preset::Overflow => "Srinivasan's overflow pages, shared by groups of leaves",
        }
    }

    /// The most children of a node, if the policy limits them.
    pub fn order(&self) -> Option<usize> {
        self.order.map(usize::from)
    }

    fn of(preset: Preset) -> Policy {
        let plain = Policy {
            preset,
            layout: Layout::Leaf,
            full: Full::Split,
            parent: Parent::Eager,
            bound: Threshold::Floor,
            repair: Repair::Sibling,
            shift: Shift::Even,
            order: None,
            window: None,
            group: None,
            slack: None,
            hysteresis: None,
        };
        match preset {
            Preset::Dense => Policy { full: Full::Share, parent: Parent::Lazy, ..plain },
            Preset::Classic => Policy { layout: Layout::Classic, ..plain },
            Preset::Bplus => Policy { bound: Threshold::Ceil, ..plain },
            Preset::Jannink => Policy { repair: Repair::Neighbours, ..plain },
            Preset::TopDown => Policy { parent: Parent::TopDown, ..plain },
            Preset::Bstar => Policy { full: Full::Share, bound: Threshold::TwoThirds, ..plain },
            Preset::Hysteretic => Policy { repair: Repair::Both, shift: Shift::One, ..plain },
            Preset::Promotion => Policy { parent: Parent::Promotion, ..plain },
            Preset::Lazy => Policy { parent: Parent::Lazy, repair: Repair::Both, ..plain },
            Preset::Overflow => Policy { full: Full::Overflow, ..plain },
        }
    }

    /// Whether the policy packs sorted runs, leaves headroom when it shares, and merges early.
    pub(crate) fn takes_shortcuts(&self) -> bool {
        self.preset == Preset::Dense
    }

    #[inline]
    pub(crate) fn is_classic(&self) -> bool {
        self.layout == Layout::Classic
    }

    /// Whether the cells of a level are entries, and not just separators.
    #[inline]
    pub(crate) fn holds_entries(&self, level: u8) -> bool {
        level == 0 || self.is_classic()
    }

    /// Whether a link leads to the right page of a pair.
    #[inline]
    pub(crate) fn makes_pairs(&self) -> bool {
        matches!(self.parent, Parent::Lazy | Parent::Promotion)
    }

    /// Whether a link leads to an overflow page.
    #[inline]
    pub(crate) fn spills(&self) -> bool {
        matches!(self.full, Full::Overflow | Full::OverflowSimple)
    }

    /// How many leaves share their keys when one of them is full.
    pub(crate) fn window(&self) -> usize {
        self.window.map_or(if self.preset == Preset::Dense { 4 } else { 2 }, usize::from)
    }

    /// The most leaves that share an overflow page.
    pub(crate) fn group(&self) -> usize {
        match self.full {
            Full::Overflow => {
                let default = self.order().map_or(10, |order| (order - 1).min(10));
                self.group.map_or(default, usize::from)
            }
            _ => 1,
        }
    }
}

impl Default for Policy {
    fn default() -> Self {
        Policy::of(Preset::Dense)
    }
}
