//! The combinations of settings that are refused, each with its reason.

use super::{Full, Parent, Policy, Repair, Threshold};

const MAX_ORDER: usize = 4096;
/// Every leaf of a window or a group is latched at once.
const MAX_WINDOW: usize = 8;
const MAX_GROUP: usize = 32;

impl Policy {
    pub(super) fn check_supported(&self) -> Result<(), String> {
        self.check_axes()?;
        self.check_order()?;
        self.check_sharing()?;
        self.check_hysteresis()
    }

    fn check_axes(&self) -> Result<(), String> {
        let two_thirds = self.bound == Threshold::TwoThirds;
        let reason = if self.spills() && self.parent != Parent::Eager {
            "overflow pages need parent=eager: a reorganisation may post several keys at once"
        } else if two_thirds && self.full != Full::Share {
            "bound=two-thirds needs full=share: a plain split leaves two half-full leaves"
        } else if self.repair == Repair::Neighbours && self.makes_pairs() {
            "repair=neighbours needs parent=eager or top-down: a cousin cannot be half of a pair"
        } else if self.repair == Repair::Neighbours && (self.spills() || two_thirds) {
            "repair=neighbours cannot be used with overflow pages or bound=two-thirds, \
             whose leaves are repaired under one parent"
        } else {
            return Ok(());
        };
        Err(reason.to_owned())
    }

    fn check_order(&self) -> Result<(), String> {
        let (least, why) = match (self.full, self.bound, self.parent) {
            (_, Threshold::TwoThirds, Parent::TopDown) => {
                (6, "merging three leaves needs parents with three children")
            }
            (_, Threshold::TwoThirds, _) => {
                (5, "merging three leaves needs parents with three children")
            }
            (Full::Overflow, ..) => (5, "a leaf needs a slack of two keys"),
            (.., Parent::TopDown) => (4, "a full node must split into two with a key each"),
            _ => (3, "a node must split into two with a key each"),
        };
        match self.order() {
            Some(order) if order < least => Err(format!("order must be at least {least}: {why}")),
            order => within("order", order, least, MAX_ORDER),
        }
    }

    fn check_sharing(&self) -> Result<(), String> {
        if self.window.is_some() && self.full != Full::Share {
            return Err("window needs full=share".to_owned());
        }
        if (self.group.is_some() || self.slack.is_some()) && self.full != Full::Overflow {
            return Err("group and slack need full=overflow".to_owned());
        }
        within("window", self.window.map(usize::from), 2, MAX_WINDOW)?;
        let largest_group = self.order().map_or(MAX_GROUP, |order| MAX_GROUP.min(order - 1));
        within("group", self.group.map(usize::from), 1, largest_group)?;
        match (self.slack, self.order()) {
            (None, _) => Ok(()),
            (Some(_), None) => Err("slack counts keys, so it needs an order".to_owned()),
            (Some(slack), Some(order)) => within("slack", Some(slack.into()), 2, (order - 1) / 2),
        }
    }

    fn check_hysteresis(&self) -> Result<(), String> {
        let Some(hysteresis @ 1..) = self.hysteresis else { return Ok(()) };
        if self.order.is_none() {
            return Err("hysteresis counts keys, so it needs an order".to_owned());
        }
        if let Some(reason) = self.excludes_hysteresis() {
            return Err(reason.to_owned());
        }
        within("hysteresis", Some(hysteresis.into()), 0, self.largest_hysteresis())
    }
}

fn within(setting: &str, value: Option<usize>, least: usize, most: usize) -> Result<(), String> {
    match value {
        Some(value) if value < least || value > most => {
            Err(format!("{setting} must be from {least} to {most} here, not {value}"))
        }
        _ => Ok(()),
    }
}
