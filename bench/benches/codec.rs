//! What it costs to make frames and to read them.

mod mesh;

use std::hint::black_box;

use criterion::{Criterion, Throughput};
use xamp::Qos;
use xamp_abstract_net::{ClusterId, Envelope, Incarnation, Protocol};

use crate::mesh::{FrameTimes, Mesh};

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    envelope(&mut criterion);
    messages(&mut criterion);
    criterion.final_summary();
}

fn envelope(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("envelope");
    let envelope = Envelope::new(ClusterId::of("bench"), Incarnation(1));
    for bytes in [64, 1450, 8950] {
        let (body, mut frame) = (vec![7; bytes], Vec::new());
        envelope.seal(Protocol::Group, None, &body, &mut frame);
        group.throughput(Throughput::Bytes(bytes as u64));
        group.bench_function(format!("seal/{bytes}B"), |bencher| {
            bencher.iter(|| envelope.seal(Protocol::Group, None, black_box(&body), &mut frame));
        });
        group.bench_function(format!("open/{bytes}B"), |bencher| {
            bencher.iter(|| envelope.open(black_box(&frame), None).unwrap());
        });
    }
    group.finish();
}

/// An engine takes a frame only once, so these time one part of a whole exchange.
fn messages(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("messages");
    for (count, bytes) in [(1000, 64), (100, 1024)] {
        let (mut mesh, payload) = (Mesh::new(2), vec![7; bytes]);
        let mut time = |batches| {
            let mut times = FrameTimes::default();
            (0..batches)
                .for_each(|_| mesh.multicast(Qos::Atomic, &payload, count, Some(&mut times)));
            times
        };
        group.throughput(Throughput::Elements(count as u64));
        group.bench_function(format!("pack/{count}x{bytes}B"), |bencher| {
            bencher.iter_custom(|batches| time(batches).packing);
        });
        group.bench_function(format!("parse/{count}x{bytes}B"), |bencher| {
            bencher.iter_custom(|batches| time(batches).parsing);
        });
    }
    group.finish();
}
