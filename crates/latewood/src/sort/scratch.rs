//! The file that sorted entries wait in. It has no name, so even a crash leaves nothing behind.

use std::cell::Cell;
use std::io;
use std::path::PathBuf;

use latewood_pager::{Binding, Cipher, SEAL_LEN};

use crate::{Database, Error, FileStorage, MemoryStorage, Result, Storage};

/// The file is written and read in blocks of this size.
pub(super) const BLOCK: usize = 64 << 10;

/// What a block holds. After that comes its checksum or, beside an encrypted database, its seal.
pub(super) const PAYLOAD: usize = BLOCK - SEAL_LEN;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct BlockNumber(u64);

impl BlockNumber {
    pub(super) fn next(self) -> Self {
        Self(self.0 + 1)
    }

    fn offset(self) -> u64 {
        self.0 * BLOCK as u64
    }

    fn checksum(self, payload: &[u8]) -> [u8; 4] {
        let mut hasher = crc32fast::Hasher::new_with_initial(self.0 as u32);
        hasher.update(payload);
        hasher.finalize().to_le_bytes()
    }
}

pub(super) struct ScratchFile {
    storage: Box<dyn Storage>,
    /// That of the database, for errors to name.
    path: Option<PathBuf>,
    /// Its keys are kept nowhere else, so nothing can be read of the file once this is gone.
    cipher: Option<Cipher>,
    end: Cell<BlockNumber>,
}

impl ScratchFile {
    /// It is in memory if no file can be made. So is that of a database that has no file, which may have
    /// good reason to keep off the disk.
    pub(super) fn new(db: &Database) -> Result<Self> {
        let storage: Box<dyn Storage> = match db.file().and_then(FileStorage::scratch) {
            Some(file) => Box::new(file),
            None => Box::new(MemoryStorage::new()),
        };
        Ok(Self {
            storage,
            path: db.file().map(|file| file.path().into()),
            cipher: db.secret().as_ref().map(Cipher::for_holder_of).transpose()?,
            end: Cell::new(BlockNumber(0)),
        })
    }

    /// The number that the next block will have.
    pub(super) fn end(&self) -> BlockNumber {
        self.end.get()
    }

    /// Adds a block whose payload is filled in.
    pub(super) fn append(&self, block: &mut [u8]) -> Result<()> {
        // The caller may try again with the same block, so it is not encrypted in place.
        let (number, mut sealed) = (self.end(), Vec::new());
        let block = match &self.cipher {
            Some(cipher) => {
                sealed.extend_from_slice(block);
                cipher.seal(&mut sealed, Binding::Sequence(number.0))?;
                &sealed[..]
            }
            None => {
                let checksum = number.checksum(&block[..PAYLOAD]);
                block[PAYLOAD..][..checksum.len()].copy_from_slice(&checksum);
                block
            }
        };
        transfer_block(|done| self.storage.write_at(&block[done..], number.offset() + done as u64))
            .map_err(Error::io("write the scratch file for the file", self.path.as_deref()))?;
        self.end.set(number.next());
        Ok(())
    }

    pub(super) fn read(&self, number: BlockNumber, block: &mut [u8]) -> Result<()> {
        let read = transfer_block(|done| {
            self.storage.read_at(&mut block[done..], number.offset() + done as u64)
        });
        let verified = read.and_then(|()| match self.verify(number, block) {
            true => Ok(()),
            false => {
                Err(io::Error::new(io::ErrorKind::InvalidData, "it does not match its checksum"))
            }
        });
        verified.map_err(Error::io("read the scratch file for the file", self.path.as_deref()))
    }

    fn verify(&self, number: BlockNumber, block: &mut [u8]) -> bool {
        match &self.cipher {
            Some(cipher) => cipher.open(block, Binding::Sequence(number.0)).is_some(),
            None => block[PAYLOAD..].starts_with(&number.checksum(&block[..PAYLOAD])),
        }
    }
}

/// Calls `transfer` with how many bytes are done, until that is a block.
fn transfer_block(mut transfer: impl FnMut(usize) -> io::Result<usize>) -> io::Result<()> {
    let mut done = 0;
    while done < BLOCK {
        match transfer(done) {
            Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
            Ok(count) => done += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_changed_or_misplaced_block_is_an_error() -> Result<()> {
        assert_changes_are_noticed(&Database::in_memory()?)
    }

    #[cfg(feature = "encryption")]
    #[test]
    fn that_of_an_encrypted_database_is_encrypted() -> Result<()> {
        let db = crate::Options::new().secret(crate::Secret::key(&[1; 32])).in_memory()?;
        let (scratch, mut block) = (ScratchFile::new(&db)?, vec![7; BLOCK]);
        scratch.append(&mut block)?;
        scratch.storage.read_at(&mut block, 0).unwrap();
        assert!(!block.windows(8).any(|bytes| bytes == [7; 8]));
        scratch.read(BlockNumber(0), &mut block)?;
        assert!(block[..PAYLOAD] == [7; PAYLOAD]);
        assert_changes_are_noticed(&db)
    }

    #[cfg(unix)] // Only there can a directory be removed with an open file in it.
    #[test]
    fn it_stays_out_of_memory_if_the_databases_directory_takes_no_file() -> Result<()> {
        let folder = tempfile::tempdir().unwrap();
        let db = Database::create(folder.path().join("db"))?;
        folder.close().unwrap();
        assert!(ScratchFile::new(&db)?.storage.underlying_file().is_some());
        Ok(())
    }

    fn assert_changes_are_noticed(db: &Database) -> Result<()> {
        let (scratch, mut block) = (ScratchFile::new(db)?, vec![7; BLOCK]);
        (0..3).try_for_each(|_| scratch.append(&mut block))?;
        scratch.storage.read_at(&mut block, 2 * BLOCK as u64).unwrap();
        scratch.storage.write_at(&block, 0).unwrap();
        scratch.storage.write_at(&[8; 8], BLOCK as u64 + 99).unwrap();
        let is_read =
            [0, 1, 2, 3].map(|number| scratch.read(BlockNumber(number), &mut block).is_ok());
        assert_eq!(is_read, [false, false, true, false]);
        Ok(())
    }
}
