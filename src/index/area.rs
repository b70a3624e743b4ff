//! Parts of an index file where they are mapped. Nothing may rest on their bytes before those are verified.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::filter::manifest::Verifier;
use crate::filter::{Buffer, Error};
use crate::store::file::checksums::Checker;

enum Memory {
    Run(Checker),
    /// The one array of index format 1 or 2.
    Array(Buffer<u64>, Checker),
    Made(Vec<u64>),
}

pub struct Area {
    memory: Memory,
    is_verified: AtomicBool,
}

impl Area {
    fn of(memory: Memory) -> Arc<Self> {
        Arc::new(Self { is_verified: matches!(memory, Memory::Made(_)).into(), memory })
    }

    pub fn of_run(checker: Checker) -> Arc<Self> {
        Self::of(Memory::Run(checker))
    }

    pub fn of_array(array: Buffer<u64>, checker: Checker) -> Arc<Self> {
        Self::of(Memory::Array(array, checker))
    }

    pub fn of_words(words: Vec<u64>) -> Arc<Self> {
        Self::of(Memory::Made(words))
    }

    #[inline(always)]
    pub fn words(&self) -> &[u64] {
        match &self.memory {
            Memory::Run(checker) => bytemuck::cast_slice(checker.body()),
            Memory::Array(array, _) => array,
            Memory::Made(words) => words,
        }
    }

    /// Unless all of it has been verified.
    #[inline(always)]
    pub fn checker(&self) -> Option<&Checker> {
        match &self.memory {
            Memory::Run(checker) | Memory::Array(_, checker) if !self.is_verified.load(Relaxed) => {
                Some(checker)
            }
            _ => None,
        }
    }

    /// `bytes` lie in it.
    #[inline(always)]
    pub fn verify(&self, bytes: &[u8]) -> Result<(), Error> {
        self.checker().map_or(Ok(()), |mut checker| checker.verify(bytes))
    }

    pub fn verify_all(&self) -> Result<(), Error> {
        self.checker().map_or(Ok(()), Checker::check_all).map(|()| self.trust())
    }

    pub fn trust(&self) {
        self.is_verified.store(true, Relaxed);
    }
}

/// Some words of an index.
#[derive(Clone)]
pub enum Words {
    Mapped(Arc<Area>, Range<usize>),
    Owned(Vec<u64>),
}

impl Words {
    /// `None` if the area has not so many there.
    pub fn within(area: &Arc<Area>, start: usize, count: usize) -> Option<Self> {
        let end = start.checked_add(count).filter(|&end| end <= area.words().len())?;
        Some(Self::Mapped(area.clone(), start..end))
    }

    #[inline(always)]
    pub fn unverified(&self) -> &[u64] {
        match self {
            Self::Mapped(area, span) => &area.words()[span.clone()],
            Self::Owned(words) => words,
        }
    }

    pub fn verified(&self) -> Result<&[u64], Error> {
        if let Self::Mapped(area, _) = self {
            area.verify(bytemuck::must_cast_slice(self.unverified()))?;
        }
        Ok(self.unverified())
    }
}
