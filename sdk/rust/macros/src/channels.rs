//! The code that lists a workflow's declared channels.

use quote::quote;
use syn::{Error, Expr};

use crate::function::Function;
use crate::{Expansion, encode};

/// Removes the option `channels`, and gives a closure that lists them.
pub fn take(function: &mut Function) -> Expansion {
    let list = match function.options.take("channels")? {
        None => return Ok(quote!(::std::vec::Vec::new)),
        Some(Expr::Array(list)) => list,
        Some(other) => {
            let message = "write the channels as a list, as in `channels = [ADDRESS]`";
            return Err(Error::new_spanned(other, message));
        }
    };
    let messages = list.elems.iter().map(encode::declared_message);
    function.types.extend(messages);
    let channels = list.elems.iter().map(|channel| {
        quote! {
            ::reprise::__private::DeclaredChannel::new(&#channel, || {
                (&&&__schema::Probe::of_message(&#channel)).__schema(__schema::Direction::Input)
            })
        }
    });
    Ok(quote! {
        || {
            #[allow(unused_imports)]
            use ::reprise::__private::schema::{
                self as __schema, ByPlainType as _, BySchemars as _, Unknown as _,
            };
            ::std::vec![#(#channels),*]
        }
    })
}
