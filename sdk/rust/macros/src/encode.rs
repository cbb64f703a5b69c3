//! The code that writes a value, and refuses one that would arrive changed.

use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::Type;

/// An expression for the `Result<Json>` of a value of this type. `what` names it in a refusal.
pub fn checked(value: impl ToTokens, r#type: &Type, what: &str) -> TokenStream {
    let reader = reader(r#type);
    quote!(::reprise::__private::write::encode_and_compare::<#r#type>(&#value, #reader, #what))
}

/// An expression for the function that decodes the type, if it has one.
pub fn reader(r#type: &Type) -> TokenStream {
    // Rust ignores lifetimes when it picks a method, so it would take `&'static str` for readable.
    if borrows(r#type.to_token_stream()) {
        return quote!(::core::option::Option::None);
    }
    quote!({
        #[allow(unused_imports)]
        use ::reprise::__private::write::{Readable as _, Unreadable as _};
        (&::reprise::__private::write::Probe::<#r#type>::NEW).__reader()
    })
}

fn borrows(tokens: TokenStream) -> bool {
    tokens.into_iter().any(|token| match token {
        TokenTree::Punct(mark) => matches!(mark.as_char(), '&' | '\''),
        TokenTree::Group(group) => borrows(group.stream()),
        TokenTree::Ident(_) | TokenTree::Literal(_) => false,
    })
}
