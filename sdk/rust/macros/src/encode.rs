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
    match declared_type(r#type) {
        Some(declared) => quote!(#declared.reader),
        None => quote!(::core::option::Option::None),
    }
}

/// An expression for the `DeclaredType`, unless the type borrows. Rust ignores lifetimes when it
/// picks a method, so it would take `&'static str` for readable.
pub fn declared_type(r#type: impl ToTokens) -> Option<TokenStream> {
    if borrows(r#type.to_token_stream()) {
        return None;
    }
    Some(declare(quote!(Probe::<#r#type>::NEW)))
}

/// An expression for the `DeclaredType` of a channel's messages.
pub fn declared_message(channel: impl ToTokens) -> TokenStream {
    declare(quote!(Probe::of_message(&#channel)))
}

fn declare(probe: TokenStream) -> TokenStream {
    quote!(({
        #[allow(unused_imports)]
        use ::reprise::__private::read_back::{Readable as _, Unreadable as _};
        (&::reprise::__private::read_back::#probe).__declare()
    }))
}

fn borrows(tokens: TokenStream) -> bool {
    tokens.into_iter().any(|token| match token {
        TokenTree::Punct(mark) => matches!(mark.as_char(), '&' | '\''),
        TokenTree::Group(group) => borrows(group.stream()),
        TokenTree::Ident(_) | TokenTree::Literal(_) => false,
    })
}
