//! What stands between an attribute's parentheses.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::parse::{Parse, ParseStream};
use syn::punctuated::Punctuated;
use syn::{Expr, Meta, Token};

pub struct Options(Vec<Meta>);

impl Parse for Options {
    fn parse(input: ParseStream) -> syn::Result<Self> {
        Ok(Self(
            Punctuated::<Meta, Token![,]>::parse_terminated(input)?
                .into_iter()
                .collect(),
        ))
    }
}

impl Options {
    /// Removes `key = value`, and gives the value.
    pub fn take(&mut self, key: &str) -> syn::Result<Option<Expr>> {
        let Some(position) = self.0.iter().position(|option| option.path().is_ident(key)) else {
            return Ok(None);
        };
        Ok(Some(
            self.0.remove(position).require_name_value()?.value.clone(),
        ))
    }

    /// Removes an option that has no value, and returns whether it was there.
    pub fn take_flag(&mut self, key: &str) -> syn::Result<bool> {
        let Some(position) = self.0.iter().position(|option| option.path().is_ident(key)) else {
            return Ok(false);
        };
        match self.0.remove(position) {
            Meta::Path(_) => Ok(true),
            other => Err(syn::Error::new_spanned(
                other,
                format!("write `{key}` alone, with no value"),
            )),
        }
    }

    /// The options as method calls, so that the compiler checks their names and types. A list is a
    /// call per element.
    pub fn calls(&self) -> syn::Result<TokenStream> {
        let call = |option: &Meta| {
            let method = option.path();
            if let Meta::Path(_) = option {
                return Ok(quote!(.#method()));
            }
            Ok(match &option.require_name_value()?.value {
                Expr::Array(list) => list
                    .elems
                    .iter()
                    .map(|value| quote!(.#method(#value)))
                    .collect(),
                value => quote!(.#method(#value)),
            })
        };
        self.0.iter().map(call).collect()
    }

    pub fn refuse_rest(&self, message: &str) -> syn::Result<()> {
        self.0.first().map_or(Ok(()), |option| {
            Err(syn::Error::new_spanned(option.to_token_stream(), message))
        })
    }
}
