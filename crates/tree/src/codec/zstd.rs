//! A frame in Zstandard's format, less all that its reference says already: for a short value that is a tenth.

use std::cell::Cell;
use std::sync::OnceLock;

use twox_hash::XxHash3_64;
use zstd_safe::{CCtx, CDict, CParameter, DCtx, DDict};

const LEVEL: i32 = 3;

/// Searching a dictionary harder makes records 4% smaller, in up to twice the time.
const LEVEL_WITH_DICTIONARY: i32 = 5;

/// What every frame would start with.
const MAGIC: [u8; 4] = zstd_safe::MAGICNUMBER.to_le_bytes();

// Making a context costs more than a short value does. One is taken out while it is used, so a thread
// that is ending, and has lost its own, makes another.
thread_local! {
    static COMPRESSOR: Cell<Option<CCtx<'static>>> = const { Cell::new(None) };
    static DECOMPRESSOR: Cell<Option<(DCtx<'static>, Vec<u8>)>> = const { Cell::new(None) };
}

pub(crate) struct Dictionary {
    bytes: Vec<u8>,
    hash: u64,
    for_reading: DDict<'static>,
    /// It takes ten times as long to make, and readers have no use for it.
    for_writing: OnceLock<Option<CDict<'static>>>,
}

impl Dictionary {
    /// `None` if the bytes are malformed.
    pub(crate) fn new(bytes: Vec<u8>) -> Option<Self> {
        let (hash, for_reading) = (XxHash3_64::oneshot(&bytes), DDict::try_create(&bytes)?);
        Some(Self { bytes, hash, for_reading, for_writing: OnceLock::new() })
    }

    pub(super) fn hash(&self) -> u64 {
        self.hash
    }

    /// A dictionary of at most `len` bytes, for samples of these `lens` that lie end to end.
    pub(super) fn train(samples: &[u8], lens: &[usize], len: usize) -> Option<Vec<u8>> {
        let mut bytes = Vec::with_capacity(len);
        zstd_safe::train_from_buffer(&mut bytes, samples, lens).ok().map(|_| bytes)
    }
}

fn new_compressor() -> Option<CCtx<'static>> {
    let mut context = CCtx::try_create()?;
    context.set_parameter(CParameter::CompressionLevel(LEVEL)).ok()?;
    context.set_parameter(CParameter::ContentSizeFlag(false)).ok()?;
    context.set_parameter(CParameter::DictIdFlag(false)).ok()?;
    Some(context)
}

/// Appends the compressed frame and perhaps more, and returns its length.
pub(super) fn compress(
    frame: &[u8],
    dictionary: Option<&Dictionary>,
    out: &mut Vec<u8>,
) -> Option<usize> {
    let mut context = COMPRESSOR.try_with(Cell::take).ok().flatten().or_else(new_compressor)?;
    if let Some(Dictionary { bytes, for_writing, .. }) = dictionary {
        context
            .ref_cdict(
                for_writing
                    .get_or_init(|| CDict::try_create(bytes, LEVEL_WITH_DICTIONARY))
                    .as_ref()?,
            )
            .ok()?;
    }
    let start = out.len();
    out.resize(start + zstd_safe::compress_bound(frame.len()), 0);
    let len = context.compress2(&mut out[start..], frame).ok()?;
    context.disable_dictionary().ok()?;
    let _ = COMPRESSOR.try_with(|kept| kept.set(Some(context)));
    out.copy_within(start + MAGIC.len()..start + len, start);
    Some(len - MAGIC.len())
}

/// It needs no memory but `frame` and a context of fixed size, whatever window `stored` asks for.
pub(super) fn decompress(
    stored: &[u8],
    dictionary: Option<&Dictionary>,
    frame: &mut [u8],
) -> Option<usize> {
    let kept = DECOMPRESSOR.try_with(Cell::take).ok().flatten();
    let (mut context, mut whole) = kept.or_else(|| Some((DCtx::try_create()?, MAGIC.to_vec())))?;
    whole.truncate(MAGIC.len());
    whole.extend_from_slice(stored);
    let len = match dictionary {
        Some(dictionary) => context.decompress_using_ddict(frame, &whole, &dictionary.for_reading),
        None => context.decompress(frame, &whole),
    };
    let _ = DECOMPRESSOR.try_with(|kept| kept.set(Some((context, whole))));
    len.ok()
}
