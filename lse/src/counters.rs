/// Declares a struct of named `u64` counters, with an `each` method that lists them.
///
/// ```
/// xamp_lse::counters! {
///     /// What a door has seen.
///     pub struct DoorCounters {
///         /// Times it was opened.
///         opened,
///     }
/// }
///
/// let counters = DoorCounters { opened: 2 };
/// assert_eq!(counters.each().collect::<Vec<_>>(), [("opened", 2)]);
/// ```
#[macro_export]
macro_rules! counters {
    ($(#[$meta:meta])* $visibility:vis struct $name:ident { $($(#[$doc:meta])* $field:ident,)+ }) => {
        $(#[$meta])*
        #[derive(Clone, Debug, Default)]
        $visibility struct $name {
            $($(#[$doc])* $visibility $field: u64,)+
        }

        impl $name {
            /// Every counter's name and value.
            $visibility fn each(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
                [$((stringify!($field), self.$field),)+].into_iter()
            }
        }
    };
}
