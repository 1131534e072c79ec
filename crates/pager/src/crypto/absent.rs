//! A build without the cargo feature `encryption`. It can have no secret, and so no cipher.
#![allow(missing_docs, reason = "nothing here can be called")]

use super::{Binding, Envelope};
use crate::Result;

#[derive(Clone, Debug)]
pub enum Secret {}

pub enum Cipher {}

impl Cipher {
    pub fn for_holder_of(secret: &Secret) -> Result<Self> {
        match *secret {}
    }

    pub fn seal(&self, _: &mut [u8], _: Binding<'_>) -> Result<()> {
        match *self {}
    }

    pub fn open<'a>(&self, _: &'a mut [u8], _: Binding<'_>) -> Option<&'a [u8]> {
        match *self {}
    }

    pub(crate) fn seal_each<'a>(
        &self,
        _parts: impl ExactSizeIterator<Item = (&'a mut [u8], Binding<'a>)>,
    ) -> Result<()> {
        match *self {}
    }

    pub(crate) fn hash_patch(&self, _: u64, _: &[u8]) -> u64 {
        match *self {}
    }
}

impl Envelope {
    pub fn seal(cipher: &Cipher, _: &Secret) -> Result<Self> {
        match *cipher {}
    }

    pub fn open(&self, secret: &Secret) -> Result<Cipher> {
        match *secret {}
    }
}
