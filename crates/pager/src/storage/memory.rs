//! Storage in memory.

use std::sync::Arc;
use std::{fmt, io};

use parking_lot::RwLock;

use super::Storage;

/// Storage in memory. Clones share their bytes, so a database can be closed and opened again.
///
/// It has no lock: never open a second database on the same bytes while the first is in use.
#[derive(Clone, Default)]
pub struct MemoryStorage(Arc<RwLock<Vec<u8>>>);

impl MemoryStorage {
    /// Empty storage.
    pub fn new() -> Self {
        Self::default()
    }

    /// A copy of the bytes: those of a closed database make a database file.
    pub fn to_vec(&self) -> Vec<u8> {
        self.0.read().clone()
    }

    pub(super) fn copy_of(other: &dyn Storage) -> io::Result<Self> {
        let (mut bytes, mut done) = (Vec::new(), 0);
        resize(&mut bytes, other.size()?)?;
        while done < bytes.len() {
            match other.read_at(&mut bytes[done..], done as u64)? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                count => done += count,
            }
        }
        Ok(bytes.into())
    }
}

impl From<Vec<u8>> for MemoryStorage {
    fn from(bytes: Vec<u8>) -> Self {
        Self(Arc::new(RwLock::new(bytes)))
    }
}

impl fmt::Debug for MemoryStorage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryStorage").field("size", &self.0.read().len()).finish()
    }
}

fn resize(bytes: &mut Vec<u8>, size: u64) -> io::Result<()> {
    let size = usize::try_from(size).map_err(|_| io::ErrorKind::StorageFull)?;
    bytes.try_reserve(size.saturating_sub(bytes.len())).map_err(|_| io::ErrorKind::StorageFull)?;
    bytes.resize(size, 0);
    Ok(())
}

impl Storage for MemoryStorage {
    fn size(&self) -> io::Result<u64> {
        Ok(self.0.read().len() as u64)
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let stored = self.0.read();
        let rest = &stored[offset.min(stored.len() as u64) as usize..];
        let count = rest.len().min(buffer.len());
        buffer[..count].copy_from_slice(&rest[..count]);
        Ok(count)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        let mut stored = self.0.write();
        let end = offset.saturating_add(bytes.len() as u64);
        if end > stored.len() as u64 {
            resize(&mut stored, end)?;
        }
        stored[offset as usize..end as usize].copy_from_slice(bytes);
        Ok(bytes.len())
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        resize(&mut self.0.write(), size)
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}
