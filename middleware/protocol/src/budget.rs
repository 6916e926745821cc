//! A limit on bytes that many holders share.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::limits::BOOKKEEPING_BYTES;

#[derive(Debug)]
pub(crate) struct Budget {
    limit: usize,
    used: Arc<AtomicUsize>,
}

/// Bytes that count against a [`Budget`] until this is dropped.
#[derive(Debug)]
pub(crate) struct Lease {
    bytes: usize,
    used: Arc<AtomicUsize>,
}

impl Budget {
    pub fn new(limit: usize) -> Self {
        Self { limit, used: Arc::default() }
    }

    pub fn used(&self) -> usize {
        self.used.load(Relaxed)
    }

    /// Half the budget is kept for what is next in line, which is what frees the rest.
    pub fn has_room(&self, is_next: bool) -> bool {
        self.used() < if is_next { self.limit } else { self.limit / 2 }
    }

    pub fn lease(&self, bytes: usize) -> Lease {
        let bytes = bytes + 2 * BOOKKEEPING_BYTES;
        self.used.fetch_add(bytes, Relaxed);
        Lease { bytes, used: self.used.clone() }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.used.fetch_sub(self.bytes, Relaxed);
    }
}
