//! Policies as text: `NAME[:key=value,...]`.

use std::fmt;
use std::str::FromStr;

use super::{Full, Layout, Parent, Policy, PolicyError, Preset, Repair, Shift, Threshold};

/// One of a few named things. Its place in `ALL` is its number on disk.
pub(super) trait Choice: Copy + PartialEq + 'static {
    const ALL: &'static [(Self, &'static str)];

    fn number(self) -> usize {
        Self::ALL.iter().position(|&(choice, _)| choice == self).expect("every choice is listed")
    }

    fn name(self) -> &'static str {
        Self::ALL[self.number()].1
    }

    fn parse(what: &str, text: &str) -> Result<Self, String> {
        let found = Self::ALL.iter().find(|&&(_, name)| name == text);
        found.map(|&(choice, _)| choice).ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|&(_, name)| name).collect();
            format!("{what} must be one of {}, not `{text}`", names.join(", "))
        })
    }
}

macro_rules! choices {
    ($($kind:ident { $($choice:ident = $name:literal),+ })+) => {
        $(impl Choice for $kind {
            const ALL: &'static [(Self, &'static str)] = &[$(($kind::$choice, $name)),+];
        })+
    };
}

choices! {
    Preset {
        Dense = "dense", Classic = "classic", Bplus = "bplus", Jannink = "jannink",
        TopDown = "top-down", Bstar = "bstar", Hysteretic = "hysteretic", Promotion = "promotion",
        Lazy = "lazy", Overflow = "overflow"
    }
    Layout { Leaf = "leaf", Classic = "classic" }
    Full { Split = "split", Share = "share", Overflow = "overflow", OverflowSimple = "overflow-simple" }
    Parent { Eager = "eager", TopDown = "top-down", Promotion = "promotion", Lazy = "lazy" }
    Threshold { Floor = "floor", Ceil = "ceil", TwoThirds = "two-thirds" }
    Repair { Sibling = "sibling", Both = "both", Neighbours = "neighbours" }
    Shift { One = "one", Even = "even" }
}

impl Policy {
    /// Every setting and its value, in the order in which they are written.
    fn settings(&self) -> [(&'static str, Option<String>); 11] {
        let word = |name: &str| Some(name.to_owned());
        let number = |value: Option<u16>| value.map(|value| value.to_string());
        [
            ("full", word(self.full.name())),
            ("layout", word(self.layout.name())),
            ("order", number(self.order)),
            ("window", number(self.window)),
            ("group", number(self.group)),
            ("slack", number(self.slack)),
            ("parent", word(self.parent.name())),
            ("bound", word(self.bound.name())),
            ("hysteresis", number(self.hysteresis)),
            ("repair", word(self.repair.name())),
            ("shift", word(self.shift.name())),
        ]
    }

    fn set(&mut self, key: &str, value: &str) -> Result<(), String> {
        let number = || match value.parse() {
            Ok(number) => Ok(Some(number)),
            Err(_) => Err(format!("{key} must be a small whole number, not `{value}`")),
        };
        match key {
            "full" => self.full = Choice::parse(key, value)?,
            "layout" => self.layout = Choice::parse(key, value)?,
            "order" => self.order = number()?,
            "window" => self.window = number()?,
            "group" => self.group = number()?,
            "slack" => self.slack = number()?,
            "parent" => self.parent = Choice::parse(key, value)?,
            "bound" => self.bound = Choice::parse(key, value)?,
            "hysteresis" => self.hysteresis = number()?,
            "repair" => self.repair = Choice::parse(key, value)?,
            "shift" => self.shift = Choice::parse(key, value)?,
            _ => {
                let keys = self.settings().map(|(key, _)| key).join(", ");
                return Err(format!("there is no setting `{key}`; the settings are {keys}"));
            }
        }
        Ok(())
    }

    fn parse(text: &str) -> Result<Policy, String> {
        let (name, settings) = text.split_once(':').map_or((text, None), |(a, b)| (a, Some(b)));
        let mut policy = Policy::of(Choice::parse("the name", name.trim())?);
        let mut seen = Vec::new();
        for setting in settings.into_iter().flat_map(|settings| settings.split(',')) {
            let Some((key, value)) = setting.split_once('=') else {
                return Err(format!("a setting is written key=value, not `{setting}`"));
            };
            let key = key.trim();
            if seen.contains(&key) {
                return Err(format!("{key} is set twice"));
            }
            seen.push(key);
            policy.set(key, value.trim())?;
        }
        policy.check_supported()?;
        Ok(policy)
    }
}

impl FromStr for Policy {
    type Err = PolicyError;

    fn from_str(text: &str) -> Result<Self, PolicyError> {
        Policy::parse(text).map_err(|reason| PolicyError { policy: text.to_owned(), reason })
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut text = self.name().to_owned();
        let mut joint = ':';
        let defaults = Policy::of(self.preset).settings();
        for ((key, value), (_, default)) in self.settings().into_iter().zip(defaults) {
            if let Some(value) = value.filter(|value| Some(value) != default.as_ref()) {
                text += &format!("{joint}{key}={value}");
                joint = ',';
            }
        }
        f.pad(&text)
    }
}

impl fmt::Debug for Policy {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Policy({self})")
    }
}
