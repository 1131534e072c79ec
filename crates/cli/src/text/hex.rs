//! Bytes as pairs of hex digits.

/// The two lower-case digits of `byte`.
pub(super) fn digits(byte: u8) -> [u8; 2] {
    [byte >> 4, byte & 15].map(|nibble| b"0123456789abcdef"[usize::from(nibble)])
}

/// The byte that two digits of either case stand for.
pub(super) fn byte(high: u8, low: u8) -> Option<u8> {
    Some((char::from(high).to_digit(16)? << 4 | char::from(low).to_digit(16)?) as u8)
}

/// Appends the digits of `bytes` to `out`.
pub fn encode(bytes: &[u8], out: &mut Vec<u8>) {
    out.extend(bytes.iter().copied().flat_map(digits));
}

/// Text that is not pairs of hex digits.
#[derive(Debug, thiserror::Error)]
#[error("{0} is not pairs of hex digits")]
pub struct NotHex(String);

/// Appends the bytes that `text` stands for to `out`.
pub fn decode(text: &[u8], out: &mut Vec<u8>) -> Result<(), NotHex> {
    let not_hex = || NotHex(super::escape::quoted(text));
    let (pairs, []) = text.as_chunks() else { return Err(not_hex()) };
    for &[high, low] in pairs {
        out.push(byte(high, low).ok_or_else(not_hex)?);
    }
    Ok(())
}
