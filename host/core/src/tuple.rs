//! Lets a struct have named fields in the code, and still be serialized as a tuple.

/// Implements `Serialize` and `Deserialize` as for a tuple of the listed fields.
///
/// Use it where the stored format, or the protocol between daemons, has an array. The order of the
/// fields here is part of that format.
#[macro_export]
macro_rules! serde_as_tuple {
    ($name:ty { $($field:ident),+ }) => {
        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serde::Serialize::serialize(&($(&self.$field,)+), serializer)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let ($($field,)+) = serde::Deserialize::deserialize(deserializer)?;
                Ok(Self { $($field),+ })
            }
        }
    };
}
