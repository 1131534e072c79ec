//! Where a reader puts the pages that it changed by replaying the log, once its cache cannot hold them.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::RwLock;

use super::{FileStorage, MemoryStorage, Storage};

/// Storage that is only read, continued from `boundary` on by storage of its own.
pub(super) struct Overlay {
    below: Arc<dyn Storage>,
    boundary: u64,
    above: RwLock<Above>,
}

enum Above {
    /// Most readers never need any.
    Nothing,
    Scratch(Box<dyn Storage>),
    Memory(MemoryStorage),
}

impl Above {
    fn storage(&self) -> Option<&dyn Storage> {
        match self {
            Self::Nothing => None,
            Self::Scratch(scratch) => Some(&**scratch),
            Self::Memory(memory) => Some(memory),
        }
    }
}

impl Overlay {
    pub(super) fn new(below: Arc<dyn Storage>, boundary: u64) -> Self {
        Self { below, boundary, above: RwLock::new(Above::Nothing) }
    }

    /// Calls `change` with the storage above, and `offset` within that. Reading is what is left to do on a
    /// full disk, so if the scratch file fails, memory takes its place.
    fn change<T>(
        &self,
        offset: u64,
        change: impl Fn(&dyn Storage, u64) -> io::Result<T>,
    ) -> io::Result<T> {
        let offset = offset.checked_sub(self.boundary).ok_or(io::ErrorKind::ReadOnlyFilesystem)?;
        let mut above = self.above.write();
        loop {
            *above = match &*above {
                // A database that has no file may have good reason to keep off the disk.
                Above::Nothing => {
                    match self.underlying_file().and_then(FileStorage::temporary_scratch) {
                        Some(file) => Above::Scratch(Box::new(file)),
                        None => Above::Memory(MemoryStorage::new()),
                    }
                }
                Above::Scratch(scratch) => match change(&**scratch, offset) {
                    Err(error) if error.kind() != io::ErrorKind::Interrupted => {
                        Above::Memory(MemoryStorage::copy_of(&**scratch)?)
                    }
                    outcome => return outcome,
                },
                Above::Memory(memory) => return change(memory, offset),
            };
        }
    }
}

impl Storage for Overlay {
    fn size(&self) -> io::Result<u64> {
        Ok(self.boundary + self.above.read().storage().map_or(Ok(0), Storage::size)?)
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        match offset.checked_sub(self.boundary) {
            Some(offset) => {
                self.above.read().storage().map_or(Ok(0), |above| above.read_at(buffer, offset))
            }
            None => {
                let len = (self.boundary - offset).min(buffer.len() as u64) as usize;
                self.below.read_at(&mut buffer[..len], offset)
            }
        }
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        self.change(offset, |above, offset| above.write_at(bytes, offset))
    }

    fn read_ahead(&self, range: Range<u64>) {
        self.below.read_ahead(range);
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.change(size, |above, size| above.resize(size))
    }

    fn allocate(&self, size: u64) -> io::Result<()> {
        self.resize(size)
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn underlying_file(&self) -> Option<&FileStorage> {
        self.below.underlying_file()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Holds eight bytes, and gives them one at a time.
    struct Cramped(MemoryStorage);

    impl Storage for Cramped {
        fn size(&self) -> io::Result<u64> {
            self.0.size()
        }

        fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
            self.0.read_at(&mut buffer[..1], offset)
        }

        fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
            self.resize(self.size()?.max(offset + bytes.len() as u64))?;
            self.0.write_at(bytes, offset)
        }

        fn resize(&self, size: u64) -> io::Result<()> {
            if size > 8 { Err(io::ErrorKind::StorageFull.into()) } else { self.0.resize(size) }
        }

        fn sync(&self) -> io::Result<()> {
            Ok(())
        }
    }

    #[test]
    fn memory_takes_over_from_a_scratch_file_that_is_full() -> io::Result<()> {
        let below = MemoryStorage::from(b"oak, and the log".to_vec());
        let overlay = Overlay::new(Arc::new(below), 4);
        *overlay.above.write() = Above::Scratch(Box::new(Cramped(MemoryStorage::new())));
        overlay.write_at(b"ash,", 4)?;
        assert!(matches!(*overlay.above.read(), Above::Scratch(_)));
        overlay.write_at(b"hazel", 8)?;
        overlay.write_at(b"yew", 0).unwrap_err();

        let mut bytes = [0; 20];
        assert_eq!(overlay.read_at(&mut bytes, 0)?, 4);
        assert_eq!(overlay.read_at(&mut bytes[4..], 4)?, 9);
        assert_eq!(&bytes[..13], b"oak,ash,hazel");
        Ok(())
    }
}
