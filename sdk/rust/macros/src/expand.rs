//! The code that each attribute writes.

use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use syn::ext::IdentExt;
use syn::{Type, parse_quote};

use crate::function::{Function, Input};
use crate::{Expansion, channels, encode, signature};

pub fn step(mut function: Function) -> Expansion {
    function.place_step()?;
    let input = function.input()?;
    let call = function.call(None);
    let output = &function.output;
    let signature = signature::of(&function.parameters, output);
    let encoded = encode::checked(call, output, "the step's output");
    let role = step_role(&function, &input, quote!(#encoded?), signature)?;
    Ok(replace(
        &function,
        &input,
        quote!(::reprise::Step<#output>),
        role,
    ))
}

pub fn callback(mut function: Function) -> Expansion {
    function.place_step()?;
    let Some((_, Type::Reference(object))) = function.parameters.first().cloned() else {
        return Err(function.error("a callback's first parameter is `&mut Object`"));
    };
    function.parameters.remove(0);
    let object = object.elem;
    let input = function.input()?;
    let call = function.call(Some(quote!(&mut __object)));
    let arguments = &input.r#type;
    let pattern = &input.pattern;
    let input = Input {
        r#type: quote!(::reprise::__private::CallbackInput<#object, #arguments>),
        pattern: quote!(::reprise::__private::CallbackInput { object: mut __object, arguments: #pattern }),
        ..input
    };
    let name = &function.name;
    let changed = encode::checked(quote!(__object), &object, "the callback's object");
    let output = quote!({
        let __seen = ::reprise::Json::new(&__object);
        let () = #call;
        let __changed = #changed?;
        ::reprise::__private::callback_output(#name, __input, &__seen, &__changed)?
    });
    let role = step_role(&function, &input, output, signature::unknown())?;
    Ok(replace(
        &function,
        &input,
        quote!(::reprise::pipeline::Stage),
        role,
    ))
}

pub fn workflow(function: Function) -> Expansion {
    let decision = decide(&function);
    let output = &function.output;
    let output = quote!(<#output as ::reprise::Ending>::Output);
    start_state(function, decision, output, quote!())
}

/// Calls a state's function, and makes a decision of what it returns.
fn decide(function: &Function) -> TokenStream {
    let call = function.call(None);
    let reader = encode::reader(&function.output);
    quote!(::reprise::Ending::decide(#call, #reader)?)
}

pub fn actor(function: Function) -> Expansion {
    let call = function.call(None);
    let decision = quote!({ let () = #call; ::reprise::dead_end::<()>() });
    start_state(
        function,
        decision,
        quote!(::reprise::Json),
        quote!(.__actor()),
    )
}

pub fn layer(mut function: Function) -> Expansion {
    function.require_blocking("this function only lays the workflow out")?;
    if !function.parameters.is_empty() {
        return Err(
            function.error("this function only lays the workflow out, so it has no parameters")
        );
    }
    let call = function.call(None);
    let channels = channels::take(&mut function)?;
    let declare = declare_workflow(&function)?;
    let role = quote!(Layered {
        declare: #declare,
        channels: #channels,
        layer: || ::core::result::Result::Ok(::std::boxed::Box::new(#call)),
    });
    function
        .parameters
        .push((format_ident!("input"), parse_quote!(::reprise::Json)));
    Ok(replace(
        &function,
        &function.input()?,
        quote!(::reprise::Child<::reprise::Json>),
        role,
    ))
}

pub fn state(mut function: Function) -> Expansion {
    let of = owner(&mut function)?;
    let input = function.input()?;
    let decision = decide(&function);
    let code = code(&input, quote!(#decision.erase()));
    let options = function.options.calls()?;
    let role = quote!(State { of: #of, declare: |__state| __state #options, code: #code });
    Ok(replace(&function, &input, quote!(::reprise::Target), role))
}

pub fn update(function: Function) -> Expansion {
    handler(function, "update")
}

pub fn query(function: Function) -> Expansion {
    function.require_blocking("a query only reads, and cannot wait")?;
    handler(function, "query")
}

fn handler(mut function: Function, kind: &str) -> Expansion {
    let of = owner(&mut function)?;
    let input = function.input()?;
    let call = function.call(None);
    function
        .options
        .refuse_rest("a handler's options are `of` and `name`")?;
    let output = &function.output;
    let encoded = encode::checked(call, output, "the handler's reply");
    let code = code(&input, quote!(#encoded?));
    let signature = signature::of(&function.parameters, output);
    let role = quote!(Handler { of: #of, kind: #kind, signature: #signature, code: #code });
    Ok(replace(
        &function,
        &input,
        quote!(::reprise::Call<#output>),
        role,
    ))
}

fn step_role(
    function: &Function,
    input: &Input,
    output: TokenStream,
    signature: TokenStream,
) -> Expansion {
    let Function {
        name, is_native, ..
    } = function;
    let mut code = code(input, output);
    if *is_native {
        code = quote!({
            #[cfg(not(target_family = "wasm"))]
            let __code = #code;
            #[cfg(target_family = "wasm")]
            let __code = ::reprise::__private::Code {
                check: |_| ::core::result::Result::Ok(()),
                run: |_| ::reprise::__private::left_out(#name),
            };
            __code
        });
    }
    let options = function.options.calls()?;
    let parameters = function
        .parameters
        .iter()
        .map(|(name, _)| name.unraw().to_string());
    Ok(quote!(Step {
        defaults: |__step| __step #options,
        is_native: #is_native,
        parameters: &[#(#parameters),*],
        signature: #signature,
        code: #code,
    }))
}

fn start_state(
    mut function: Function,
    decision: TokenStream,
    output: TokenStream,
    implied: TokenStream,
) -> Expansion {
    let input = function.input()?;
    let channels = channels::take(&mut function)?;
    let declare = declare_workflow(&function)?;
    let code = code(&input, quote!(#decision.erase()));
    function.types.extend(encode::declared_type(&output));
    let signature = signature::of(&function.parameters, &output);
    let role = quote!(Workflow {
        declare: #declare #implied,
        channels: #channels,
        signature: #signature,
        code: #code,
    });
    Ok(replace(
        &function,
        &input,
        quote!(::reprise::Child<#output>),
        role,
    ))
}

fn declare_workflow(function: &Function) -> Expansion {
    let description = function.description();
    let options = function.options.calls()?;
    Ok(quote!(|__workflow| __workflow.description(#description) #options))
}

fn owner(function: &mut Function) -> Expansion {
    let workflow = function.options.take("of")?;
    let workflow = workflow
        .ok_or_else(|| function.error("say which workflow this belongs to: `of = WORKFLOW`"))?;
    Ok(quote!(|| ::core::any::Any::type_id(&#workflow)))
}

fn code(
    Input {
        r#type, pattern, ..
    }: &Input,
    output: TokenStream,
) -> TokenStream {
    quote! {
        ::reprise::__private::Code {
            check: |__input| ::reprise::__private::decode_input::<#r#type>(__input).map(::core::mem::drop),
            run: |__input| {
                let #pattern = ::reprise::__private::decode_input::<#r#type>(__input)?;
                let __output = #output;
                ::core::result::Result::Ok(__output)
            },
        }
    }
}

/// `returns` is a type whose `new` takes a name and an input.
fn replace(
    function: &Function,
    input: &Input,
    returns: TokenStream,
    role: TokenStream,
) -> TokenStream {
    let (
        name,
        Input {
            definition, value, ..
        },
    ) = (&function.name, input);
    let value = quote!(#definition <#returns>::new(#name, &#value));
    function.replace(returns, role, value)
}
