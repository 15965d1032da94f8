//! What the protocols cost with no I/O: from the send to both deliveries and the confirmation.

mod pair;

use criterion::{Criterion, Throughput};
use xamp::Qos;

use crate::pair::Pair;

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    for qos in [Qos::Atomic, Qos::Reliable] {
        let mut group = criterion.benchmark_group(format!("engine/{qos}"));
        for (count, bytes) in [(1, 64), (1000, 64), (100, 1024), (1, 64 << 10)] {
            let (mut pair, payload) = (Pair::new(), vec![7; bytes]);
            group.throughput(Throughput::Elements(count as u64));
            group.bench_function(format!("{count}x{bytes}B"), |bencher| {
                bencher.iter(|| pair.multicast(qos, &payload, count, None));
            });
        }
        group.finish();
    }
    criterion.final_summary();
}
