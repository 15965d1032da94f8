//! A state of any size that takes no memory: a digest of the commands, and bytes that follow from
//! their place. Each replica checks every byte that it restores.

use std::cell::Cell;
use std::io::{self, Read, Write};
use std::time::{Duration, Instant};

use xamp::StateMachine;

/// The command at which replicas are compared.
pub(super) const MARK: &[u8] = b"mark";
const BLOCK_BYTES: usize = 1 << 18;

/// What a replica has applied in some time.
#[derive(serde::Serialize)]
pub(super) struct Window {
    pub(super) longest_pause_ns: u64,
    pub(super) commands_per_s: f64,
}

pub(super) struct Machine {
    blocks: u64,
    digest: u64,
    marked_digest: u64,
    last_applied: Instant,
    /// The window's start, its commands and its longest pause.
    window: Cell<(Instant, u64, Duration)>,
}

/// Calls `visit` with each block of the state.
fn for_each_block(blocks: u64, mut visit: impl FnMut(&[u8]) -> io::Result<()>) -> io::Result<()> {
    let mut block = vec![0; BLOCK_BYTES];
    fastrand::Rng::with_seed(1).fill(&mut block);
    (0..blocks).try_for_each(|number| {
        block.chunks_mut(4096).for_each(|page| page[..8].copy_from_slice(&number.to_le_bytes()));
        visit(&block)
    })
}

impl Machine {
    pub(super) fn of_size(bytes: usize) -> Self {
        let (blocks, now) = ((bytes / BLOCK_BYTES) as u64, Instant::now());
        let window = Cell::new((now, 0, Duration::ZERO));
        Self { blocks, digest: 0, marked_digest: 0, last_applied: now, window }
    }

    pub(super) fn marked_digest(&self) -> u64 {
        self.marked_digest
    }

    /// Ends a window, and starts the next.
    pub(super) fn take_window(&self) -> Window {
        let (start, commands, pause) = self.window.replace((Instant::now(), 0, Duration::ZERO));
        Window {
            longest_pause_ns: pause.max(self.last_applied.elapsed()).as_nanos() as u64,
            commands_per_s: commands as f64 / start.elapsed().as_secs_f64(),
        }
    }
}

impl StateMachine for Machine {
    type Output = u64;

    fn apply(&mut self, command: &[u8]) -> u64 {
        let (now, (start, commands, pause)) = (Instant::now(), self.window.get());
        self.window.set((start, commands + 1, pause.max(now - self.last_applied.max(start))));
        self.last_applied = now;
        let number = command.first_chunk().map_or(0, |bytes| u64::from_le_bytes(*bytes));
        self.digest = (self.digest ^ number).wrapping_mul(0x100_0000_01b3);
        if command == MARK {
            self.marked_digest = self.digest;
        }
        self.digest
    }

    fn snapshot(&self) -> impl FnOnce(&mut dyn Write) -> io::Result<()> + Send + 'static {
        let (blocks, digest) = (self.blocks, self.digest);
        move |out| {
            out.write_all([blocks, digest].map(u64::to_le_bytes).as_flattened())?;
            for_each_block(blocks, |block| out.write_all(block))
        }
    }

    fn restore(snapshot: &mut dyn Read) -> io::Result<Self> {
        let (mut head, mut read) = ([[0; 8]; 2], vec![0; BLOCK_BYTES]);
        snapshot.read_exact(head.as_flattened_mut())?;
        let [blocks, digest] = head.map(u64::from_le_bytes);
        for_each_block(blocks, |block| {
            snapshot.read_exact(&mut read)?;
            if read == block {
                Ok(())
            } else {
                Err(io::Error::other("WRONG STATE: a block is damaged"))
            }
        })?;
        Ok(Self { blocks, digest, ..Self::of_size(0) })
    }
}
