//! What only some systems can do.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::Path;

use super::Region;

/// Each default does without.
pub(crate) trait Extras {
    /// Has the system start to read `range`, which is not empty, into its cache. It is only advice, so a
    /// refusal is ignored.
    fn read_ahead(_file: &File, _range: Range<u64>) {}

    /// Has the system start to send the file's changes to the disk, and returns whether it can. That makes
    /// nothing durable, and leaves the next sync to report whether the disk took them.
    fn write_behind(_file: &File) -> io::Result<bool> {
        Ok(false)
    }

    /// Grows the file by `range`, which is not empty, and sets its blocks aside.
    fn allocate(_file: &File, _range: Range<u64>) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Makes a file that has `contents`, durably, from the moment at which it has its name, which is
    /// yet to be synced. It fails if the name is taken.
    fn create_whole(_path: &Path, _contents: &[u8]) -> io::Result<File> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Asks for huge pages in the first `len` bytes. A refusal is ignored.
    fn advise_huge_pages(_region: &Region, _len: usize) {}

    /// Whether [`populate`](Self::populate) does anything.
    fn can_populate() -> bool {
        false
    }

    /// Has the system supply the memory of `bytes`, and changes none of them. A refusal is ignored.
    fn populate(_region: &Region, _bytes: Range<usize>) {}

    /// Whether an opening failed only because somebody has the file open and will not share it.
    fn is_in_use(_error: &io::Error) -> bool {
        false
    }
}
