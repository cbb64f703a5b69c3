//! The code that gives a function's schemas.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::{Ident, Type};

/// For a function whose input and output on the wire are not those that its source shows.
pub fn unknown() -> TokenStream {
    quote!(::core::default::Default::default)
}

pub fn of(parameters: &[(Ident, Type)], output: impl ToTokens) -> TokenStream {
    let input = match parameters {
        [] => quote!(::core::option::Option::Some(::reprise::json!({}))),
        [(_, only)] => probe(only, quote!(Input)),
        _ => {
            let parameters = parameters.iter().map(parameter);
            quote!(::core::option::Option::Some(__schema::of_parameters(
                ::std::vec![#(#parameters),*]
            )))
        }
    };
    let output = probe(output, quote!(Output));
    quote! {
        || {
            use ::reprise::__private::schema as __schema;
            #[allow(unused_imports)]
            use __schema::{ByPlainType as _, BySchemars as _, Unknown as _};
            __schema::Signature { input: #input, output: #output }
        }
    }
}

fn parameter((name, r#type): &(Ident, Type)) -> TokenStream {
    let name = name.unraw().to_string();
    let is_required = !is_option(r#type);
    let schema = probe(r#type, quote!(Input));
    quote!(__schema::Parameter { name: #name, is_required: #is_required, schema: #schema })
}

fn is_option(r#type: &Type) -> bool {
    let Type::Path(path) = r#type else {
        return false;
    };
    path.path
        .segments
        .last()
        .is_some_and(|segment| segment.ident == "Option")
}

fn probe(r#type: impl ToTokens, direction: TokenStream) -> TokenStream {
    quote!((&&&__schema::Probe::<#r#type>::NEW).__schema(__schema::Direction::#direction))
}
