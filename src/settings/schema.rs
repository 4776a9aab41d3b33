//! Declares a group of settings once: its fields, defaults, valid ranges and meanings.

/// A setting or a group of them. Keys are dotted paths such as `merge.recall`.
pub trait Setting {
    /// Appends (key, meaning) for everything below `key`.
    fn describe(_key: &str, _meanings: &mut Vec<(String, String)>) {}

    /// Appends one sentence for each value below `key` that is out of range.
    fn check(&self, _key: &str, _faults: &mut Vec<String>) {}

    /// The key of `name` within the group `key`, which is empty at the root.
    fn child(key: &str, name: &str) -> String {
        if key.is_empty() { name.to_owned() } else { format!("{key}.{name}") }
    }
}

impl Setting for bool {}
impl Setting for f64 {}
impl Setting for u32 {}
impl Setting for usize {}
impl Setting for String {}

/// Defines a settings struct. A field is `name: Type = default`, then optionally `=> range`; its doc
/// comment is what `fleetmap config` prints.
macro_rules! section {
    (
        $(#[$meta:meta])*
        pub struct $name:ident {
            $($(#[doc = $doc:literal])+ $field:ident: $kind:ty = $default:expr $(=> $range:expr)?,)*
        }
    ) => {
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
        #[serde(default, deny_unknown_fields)]
        #[non_exhaustive]
        pub struct $name {
            $($(#[doc = $doc])+ pub $field: $kind,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($field: $default,)* }
            }
        }

        impl $crate::settings::schema::Setting for $name {
            fn describe(key: &str, meanings: &mut Vec<(String, String)>) {
                $(
                    let child = Self::child(key, stringify!($field));
                    meanings.push((child.clone(), concat!($($doc),+).trim().to_owned()));
                    <$kind as $crate::settings::schema::Setting>::describe(&child, meanings);
                )*
            }

            fn check(&self, key: &str, faults: &mut Vec<String>) {
                $(
                    let child = Self::child(key, stringify!($field));
                    $crate::settings::schema::Setting::check(&self.$field, &child, faults);
                    $(if !($range).contains(&self.$field) {
                        faults.push(format!("{child} is {}, outside {:?}", self.$field, $range));
                    })?
                )*
            }
        }
    };
}
pub(super) use section;
