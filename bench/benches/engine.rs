//! What the protocols cost with no I/O: from the send to all deliveries and the confirmation.

mod mesh;

use criterion::{Criterion, Throughput};
use xamp::Qos;

use crate::mesh::Mesh;

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    for qos in [Qos::Atomic, Qos::Reliable] {
        let mut group = criterion.benchmark_group(format!("engine/{qos}"));
        for (count, bytes) in [(1, 64), (1000, 64), (100, 1024), (1, 64 << 10)] {
            let (mut mesh, payload) = (Mesh::new(2), vec![7; bytes]);
            group.throughput(Throughput::Elements(count as u64));
            group.bench_function(format!("{count}x{bytes}B"), |bencher| {
                bencher.iter(|| mesh.multicast(qos, &payload, count, None));
            });
        }
        group.finish();
    }
    let mut group = criterion.benchmark_group("stations");
    for stations in [4, 32, 128] {
        let mut mesh = None;
        for count in [1, 1000] {
            group.throughput(Throughput::Elements(count as u64));
            group.bench_function(format!("{stations}/{count}x64B"), |bencher| {
                let mesh = mesh.get_or_insert_with(|| Mesh::new(stations));
                bencher.iter(|| mesh.multicast(Qos::Atomic, &[7; 64], count, None));
            });
        }
    }
    group.finish();
    criterion.final_summary();
}
