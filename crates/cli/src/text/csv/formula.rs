//! Keeps a spreadsheet from running stored text as a formula, in a way that can be undone.
//!
//! Quotes do not stop it, but a leading apostrophe does. Text that already has apostrophes before
//! a formula gets one more, so that taking one off always gives the text back.

/// Whether `cell` needs an apostrophe before it.
pub fn needs_guard(cell: &[u8]) -> bool {
    let bare = &cell[cell.iter().take_while(|&&byte| byte == b'\'').count()..];
    let is_number = || str::from_utf8(bare).is_ok_and(|text| text.parse::<f64>().is_ok());
    matches!(bare.trim_ascii_start(), [b'=' | b'+' | b'-' | b'@', ..]) && !is_number()
}

/// `cell` without its guard, if it has one.
pub(super) fn unguarded(cell: &[u8]) -> Option<&[u8]> {
    cell.strip_prefix(b"'").filter(|bare| needs_guard(bare))
}
