//! A limit on the heap. libFuzzer's own needs a sanitizer, or sees only pages that were written.

#![allow(unsafe_code, reason = "an allocator cannot be written without it")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Room for a few of the largest messages, which one frame may rightly announce.
const MAX_HEAP_BYTES: usize = 256 << 20;

#[global_allocator]
static HEAP: LimitedHeap = LimitedHeap { used_bytes: AtomicUsize::new(0) };

struct LimitedHeap {
    used_bytes: AtomicUsize,
}

// SAFETY: every block comes from `System` and goes back to it. A null pointer is how an allocator
// refuses, and the abort that follows makes libFuzzer keep the input.
unsafe impl GlobalAlloc for LimitedHeap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if self.used_bytes.load(Relaxed) + layout.size() > MAX_HEAP_BYTES {
            return std::ptr::null_mut();
        }
        self.used_bytes.fetch_add(layout.size(), Relaxed);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        self.used_bytes.fetch_sub(layout.size(), Relaxed);
        // SAFETY: `alloc` had this block from `System`, with this layout.
        unsafe { System.dealloc(block, layout) }
    }
}
