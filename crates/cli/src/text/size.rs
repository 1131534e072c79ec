//! Sizes and counts as people write them.

use std::fmt;
use std::str::FromStr;

const UNITS: [&str; 5] = ["B", "KiB", "MiB", "GiB", "TiB"];

/// A number of bytes, such as `64MiB`. `K`, `KB` and `KiB` all mean 1,024, as page sizes must.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Size(pub u64);

impl Size {
    /// The size as a length in memory, or the most that one can be.
    pub fn as_usize(self) -> usize {
        usize::try_from(self.0).unwrap_or(usize::MAX)
    }
}

impl FromStr for Size {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const EXPECTED: &str = "expected a size such as 4096, 512KiB, 64MiB or 1.5GiB";
        let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let power = match unit.trim().to_ascii_lowercase().as_str() {
            "" | "b" => 0,
            "k" | "kb" | "kib" => 1,
            "m" | "mb" | "mib" => 2,
            "g" | "gb" | "gib" => 3,
            "t" | "tb" | "tib" => 4,
            _ => return Err(EXPECTED),
        };
        let bytes = number.trim().parse::<f64>().map_err(|_| EXPECTED)? * 1024f64.powi(power);
        (0.0..u64::MAX as f64).contains(&bytes).then_some(Self(bytes as u64)).ok_or(EXPECTED)
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let power = (self.0.max(1).ilog(1024) as usize).min(UNITS.len() - 1);
        let scale = 1u64 << (10 * power);
        let decimals = usize::from(!self.0.is_multiple_of(scale));
        write!(f, "{:.decimals$} {}", self.0 as f64 / scale as f64, UNITS[power])
    }
}

/// `count` with its thousands set apart: `663,473`.
pub fn grouped(count: u64) -> String {
    indicatif::HumanCount(count).to_string()
}

/// `1 entry`, `2,000 entries`.
pub fn counted(count: u64, one: &str, many: &str) -> String {
    format!("{} {}", grouped(count), if count == 1 { one } else { many })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_as_people_write_them() {
        for (text, bytes) in [("0", 0), ("4k", 4096), ("64MiB", 64 << 20), ("1.5 GB", 3 << 29)] {
            assert_eq!(text.parse(), Ok(Size(bytes)));
        }
        for text in ["", "MiB", "-1", "4 pages", "inf", "1e3", "99999999999T"] {
            assert!(text.parse::<Size>().is_err(), "{text}");
        }
    }

    #[test]
    fn sizes_print_in_the_largest_unit() {
        let printed = [0, 1023, 4096, 3 << 19].map(|bytes| Size(bytes).to_string());
        assert_eq!(printed, ["0 B", "1023 B", "4 KiB", "1.5 MiB"]);
    }
}
