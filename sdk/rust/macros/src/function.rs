//! The user's function, taken apart.

use proc_macro2::{Span, TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote};
use syn::ext::IdentExt;
use syn::{
    Attribute, Error, FnArg, GenericArgument, Ident, ItemFn, Pat, PathArguments, ReturnType, Type,
    parse_quote,
};

use crate::encode;
use crate::options::Options;

pub struct Function {
    item: ItemFn,
    /// What the host calls it.
    pub name: TokenStream,
    pub options: Options,
    /// The function's own name and those in its options. The registration refers to them.
    mentioned: Vec<Ident>,
    pub parameters: Vec<(Ident, Type)>,
    /// What it returns, without the `Result`.
    pub output: Type,
    /// An expression for each `DeclaredType` of a workflow.
    pub types: Vec<TokenStream>,
    fallible: bool,
    /// True for a native step, whose body the component lacks.
    pub is_native: bool,
}

/// How a function's parameters become one JSON value and back.
pub struct Input {
    pub definition: TokenStream,
    pub r#type: TokenStream,
    /// Binds the arguments of [`Function::call`] from a value of that type.
    pub pattern: TokenStream,
    /// Makes that value from the parameters.
    pub value: TokenStream,
}

impl Function {
    pub fn parse(options: TokenStream, item: TokenStream) -> syn::Result<Self> {
        let mut mentioned = identifiers(options.clone());
        let mut options: Options = syn::parse2(options)?;
        let item: ItemFn = syn::parse2(item)?;
        mentioned.push(item.sig.ident.unraw());
        if !item.sig.generics.params.is_empty() {
            return Err(Error::new_spanned(
                &item.sig.generics,
                "the host calls this by name, so it cannot be generic",
            ));
        }
        let own_name = item.sig.ident.unraw().to_string();
        let name = options
            .take("name")?
            .map_or_else(|| own_name.to_token_stream(), ToTokens::into_token_stream);
        let parameters = item
            .sig
            .inputs
            .iter()
            .enumerate()
            .map(|(position, input)| parameter(&item, position, input))
            .collect::<syn::Result<_>>()?;
        let returned = match &item.sig.output {
            ReturnType::Default => parse_quote!(()),
            ReturnType::Type(_, returned) => (**returned).clone(),
        };
        let success = success_type(&returned);
        let fallible = success.is_some();
        Ok(Self {
            item,
            name,
            options,
            mentioned,
            parameters,
            fallible,
            output: success.unwrap_or(returned),
            types: Vec::new(),
            is_native: false,
        })
    }

    /// Reads the option `native`, which only steps have.
    pub fn place_step(&mut self) -> syn::Result<()> {
        self.is_native = self.options.take_flag("native")? || cfg!(feature = "every-step-native");
        match self.item.sig.asyncness {
            Some(token) if !self.is_native => Err(Error::new_spanned(
                token,
                "add the option `native`, as in `#[step(native)]`, or remove `async`: a step in \
                 WebAssembly blocks",
            )),
            _ => Ok(()),
        }
    }

    pub fn error(&self, message: &str) -> Error {
        Error::new_spanned(&self.item.sig, message)
    }

    pub fn require_blocking(&self, reason: &str) -> syn::Result<()> {
        let refusal = |token| {
            Err(Error::new_spanned(
                token,
                format!("remove `async`: {reason}"),
            ))
        };
        self.item.sig.asyncness.map_or(Ok(()), refusal)
    }

    /// The first paragraph of the doc comment.
    pub fn description(&self) -> String {
        let docs = self
            .item
            .attrs
            .iter()
            .filter(|attribute| attribute.path().is_ident("doc"));
        let lines = docs.filter_map(|doc| {
            let line: syn::LitStr =
                syn::parse2(doc.meta.require_name_value().ok()?.value.to_token_stream()).ok()?;
            Some(line.value().trim().to_owned())
        });
        lines
            .take_while(|line| !line.is_empty())
            .collect::<Vec<_>>()
            .join(" ")
    }

    pub fn input(&self) -> syn::Result<Input> {
        if let Some((_, borrowed)) = self
            .parameters
            .iter()
            .find(|(_, r#type)| matches!(r#type, Type::Reference(_)))
        {
            return Err(Error::new_spanned(
                borrowed,
                "input is decoded from JSON, so give it an owned type",
            ));
        }
        let (names, types): (Vec<_>, Vec<_>) = self.parameters.iter().cloned().unzip();
        let plain = |r#type, pattern, value| Input {
            definition: quote!(),
            r#type,
            pattern,
            value,
        };
        Ok(match &self.parameters[..] {
            [] => plain(
                quote!(::reprise::__private::serde::de::IgnoredAny),
                quote!(_),
                quote!(()),
            ),
            [(name, r#type)] => {
                let value = self.encode(name, r#type, "the input");
                plain(quote!(#r#type), argument(0).into_token_stream(), value)
            }
            _ => {
                let arguments = (0..names.len()).map(argument);
                let members = self.parameters.iter().map(|(name, r#type)| {
                    let key = name.unraw().to_string();
                    let value = self.encode(name, r#type, &format!("the parameter `{key}`"));
                    quote!((#key, #value))
                });
                let definition = quote! {
                    #[derive(::reprise::__private::serde::Deserialize)]
                    #[serde(crate = "::reprise::__private::serde", expecting = "an object of the parameters")]
                    struct __Parameters { #(#names: #types),* }
                };
                Input {
                    definition,
                    r#type: quote!(__Parameters),
                    pattern: quote!(__Parameters { #(#names: #arguments),* }),
                    value: quote!(::reprise::__private::write::Parameters(&[#(#members),*])),
                }
            }
        })
    }

    fn encode(&self, parameter: &Ident, r#type: &Type, what: &str) -> TokenStream {
        let encoded = encode::checked(self.binding(parameter), r#type, what);
        quote!(::reprise::__private::write::or_panic(#encoded))
    }

    /// A parameter of the function that keeps the user's name. One that would hide a name from the
    /// registration is made hygienic. The rest stay visible to the function's other attributes.
    fn binding(&self, parameter: &Ident) -> Ident {
        let mut binding = parameter.clone();
        if self.mentioned.contains(&parameter.unraw()) {
            binding.set_span(parameter.span().resolved_at(Span::mixed_site()));
        }
        binding
    }

    /// Backtraces show this name.
    fn body_name(&self) -> Ident {
        format_ident!("__{}_body", self.item.sig.ident)
    }

    /// Runs the body, waits for it, and passes its failure on.
    pub fn call(&self, first: Option<TokenStream>) -> TokenStream {
        let body = self.body_name();
        let arguments = first.into_iter().chain(
            (0..self.parameters.len()).map(|position| argument(position).into_token_stream()),
        );
        let mut call = quote!(#body(#(#arguments),*));
        if self.is_native {
            return self.native_call(call);
        }
        if self.item.sig.asyncness.is_some() {
            call = quote!(::reprise::__private::block_on(::core::pin::pin!(#call))?);
        }
        if self.fallible { quote!(#call?) } else { call }
    }

    fn native_call(&self, mut call: TokenStream) -> TokenStream {
        if self.item.sig.asyncness.is_some() {
            call = quote!(::reprise::__private::run_async_step(#call)?);
        }
        if !self.fallible {
            return call;
        }
        quote! {
            #call.map_err(|__error| {
                #[allow(unused_imports)]
                use ::reprise::__private::{IsBoxed as _, IsPrintable as _, IsStandard as _};
                (&__error).__converter().convert(__error)
            })?
        }
    }

    /// The function that keeps the user's name. It holds the body and its registration, then
    /// evaluates `value`. Blocks keep the generated names away from the parameters.
    pub fn replace(
        &self,
        returns: TokenStream,
        role: TokenStream,
        value: TokenStream,
    ) -> TokenStream {
        let Self {
            item:
                ItemFn {
                    attrs,
                    vis,
                    sig,
                    block,
                },
            name,
            types,
            ..
        } = self;
        let body = syn::Signature {
            ident: self.body_name(),
            ..sig.clone()
        };
        let ident = &sig.ident;
        let parameters = self.parameters.iter().map(|(name, r#type)| {
            let binding = self.binding(name);
            quote!(#binding: #r#type)
        });
        let mut attrs: Vec<_> = attrs.iter().collect();
        let mut body_prefix = quote!();
        if self.is_native {
            if sig.asyncness.is_some() {
                body_prefix.extend(quote!(::reprise::__require_tokio!();));
            }
            body_prefix.extend(quote!(#[cfg(not(target_family = "wasm"))]));
            let wrappers = attrs.extract_if(.., |attribute| !is_about_the_name(attribute));
            body_prefix.extend(wrappers.map(ToTokens::into_token_stream));
        }
        quote! {
            #(#attrs)*
            #vis fn #ident(#(#parameters),*) -> #returns {
                {
                    #body_prefix
                    #[inline(never)]
                    #body #block

                    {
                        static __ITEM: ::reprise::__private::Item = ::reprise::__private::Item {
                            name: #name,
                            id: || ::core::any::Any::type_id(&#ident),
                            line: ::core::line!(),
                            types: || ::std::vec![#(#types),*],
                            role: ::reprise::__private::Role::#role,
                        };
                        ::reprise::__on_start!(::reprise::__private::register(&__ITEM));
                    }
                }

                #value
            }
        }
    }
}

/// Any other attribute of a native step, such as `#[tracing::instrument]`, belongs on its body.
fn is_about_the_name(attribute: &Attribute) -> bool {
    let built_in = [
        "doc",
        "cfg",
        "allow",
        "expect",
        "warn",
        "deny",
        "forbid",
        "deprecated",
        "must_use",
    ];
    built_in.iter().any(|name| attribute.path().is_ident(name))
}

/// Holds the parameter at this position between decoding and the call of the body.
fn argument(position: usize) -> Ident {
    format_ident!("__argument_{position}", span = Span::mixed_site())
}

fn identifiers(tokens: TokenStream) -> Vec<Ident> {
    let in_token = |token| match token {
        TokenTree::Ident(name) => vec![name.unraw()],
        TokenTree::Group(group) => identifiers(group.stream()),
        TokenTree::Punct(_) | TokenTree::Literal(_) => Vec::new(),
    };
    tokens.into_iter().flat_map(in_token).collect()
}

/// Names a parameter that is a pattern, differently from the other parameters.
fn generated_name(function: &ItemFn, position: usize) -> Ident {
    let is_taken = |name: &Ident| {
        function.sig.inputs.iter().any(|input| {
            let FnArg::Typed(typed) = input else {
                return false;
            };
            matches!(&*typed.pat, Pat::Ident(pattern) if pattern.ident == *name)
        })
    };
    let mut name = format_ident!("input_{position}");
    while is_taken(&name) {
        name = format_ident!("{name}_");
    }
    name
}

fn parameter(function: &ItemFn, position: usize, input: &FnArg) -> syn::Result<(Ident, Type)> {
    let FnArg::Typed(typed) = input else {
        return Err(Error::new_spanned(
            input,
            "use a free function, with no `self`",
        ));
    };
    let name = match &*typed.pat {
        Pat::Ident(pattern) => pattern.ident.clone(),
        _ => generated_name(function, position),
    };
    Ok((name, (*typed.ty).clone()))
}

/// The `T` of any type that is written `Result<T, ..>`.
fn success_type(returned: &Type) -> Option<Type> {
    let Type::Path(path) = returned else {
        return None;
    };
    let result = path
        .path
        .segments
        .last()
        .filter(|segment| segment.ident == "Result")?;
    let PathArguments::AngleBracketed(generics) = &result.arguments else {
        return Some(parse_quote!(()));
    };
    match generics.args.first()? {
        GenericArgument::Type(success) => Some(success.clone()),
        _ => None,
    }
}
