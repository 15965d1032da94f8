//! A keeper's state, and its snapshot.

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Store {
    /// Names the view in which it was last founded.
    pub(super) founding: u64,
    /// Of the numbers that came in no total order.
    pub(super) sum: u64,
    pub(super) ordered: Vec<u64>,
}

impl Store {
    /// Ballast comes first, and each byte of it depends on its place.
    pub(super) fn snapshot(&self, ballast_bytes: usize) -> Vec<u8> {
        let head = [self.founding, self.sum];
        let numbers = head.iter().chain(&self.ordered).flat_map(|number| number.to_le_bytes());
        (0..ballast_bytes).map(|place| (place % 251) as u8).chain(numbers).collect()
    }

    pub(super) fn restore(snapshot: &[u8], ballast_bytes: usize) -> Option<Self> {
        let (numbers, _) = snapshot.get(ballast_bytes..)?.as_chunks();
        let mut numbers = numbers.iter().map(|bytes| u64::from_le_bytes(*bytes));
        let (founding, sum) = (numbers.next()?, numbers.next()?);
        let store = Self { founding, sum, ordered: numbers.collect() };
        (store.snapshot(ballast_bytes) == snapshot).then_some(store)
    }
}
