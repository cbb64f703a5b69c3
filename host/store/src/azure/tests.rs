use super::*;

const CONNECTION: &str = connection_string::VARIABLE;
const ACCOUNT: (&str, &str) = ("AZURE_STORAGE_ACCOUNT_NAME", "acme");
const LOCAL: (&str, &str) = ("AZURE_STORAGE_ENDPOINT", "http://127.0.0.1:1/acme");

fn configured(variables: &[(&str, &str)]) -> Result<MicrosoftAzureBuilder> {
    let variables = variables
        .iter()
        .map(|&(name, value)| (name.into(), value.into()));
    configure(&variables.collect())
}

fn setting(variables: &[(&str, &str)], key: Key) -> String {
    let builder = configured(variables).unwrap();
    builder.get_config_value(&key).unwrap()
}

#[test]
fn the_names_of_azures_own_tools_are_read() {
    let variables = [
        ("AZURE_STORAGE_ACCOUNT", "acme"),
        ("AZURE_STORAGE_KEY", "a2V5\n"),
        ("AZURE_STORAGE_SERVICE_ENDPOINT", "http://localhost/acme/"),
    ];
    assert_eq!(setting(&variables, Key::AccountName), "acme");
    assert_eq!(setting(&variables, Key::AccessKey), "a2V5");
    assert_eq!(setting(&variables, Key::Endpoint), "http://localhost/acme");
}

#[test]
fn a_connection_string_takes_precedence() {
    let text = "DefaultEndpointsProtocol=https;AccountName=shop;AccountKey=a2V5cw==;\
                EndpointSuffix=core.chinacloudapi.cn;";
    let variables = [ACCOUNT, LOCAL, (CONNECTION, text)];
    assert_eq!(setting(&variables, Key::AccessKey), "a2V5cw==");
    assert_eq!(
        setting(&variables, Key::Endpoint),
        "https://shop.blob.core.chinacloudapi.cn"
    );

    let text = "BlobEndpoint=https://shop.blob.core.windows.net/;SharedAccessSignature=sv=1&sig=x";
    let variables = [("AZURE_STORAGE_KEY", "a2V5"), (CONNECTION, text)];
    assert_eq!(setting(&variables, Key::AccountName), "shop");
    assert_eq!(setting(&variables, Key::SasKey), "sv=1&sig=x");
    assert_eq!(setting(&variables, Key::CredentialType), "sas_token");
}

#[test]
fn the_emulators_defaults_give_way_to_an_endpoint() {
    let variables = [(CONNECTION, "UseDevelopmentStorage=true")];
    assert_eq!(setting(&variables, Key::AccessKey), EMULATOR_KEY);
    assert_eq!(
        setting(&variables, Key::Endpoint),
        "http://127.0.0.1:10000/devstoreaccount1"
    );
    for endpoint in [
        ("AZURITE_BLOB_STORAGE_URL", "http://localhost:1"),
        ("AZURE_ENDPOINT", "http://localhost:1/devstoreaccount1/"),
    ] {
        let variables = [("AZURE_STORAGE_USE_EMULATOR", "1"), endpoint];
        assert_eq!(
            setting(&variables, Key::Endpoint),
            "http://localhost:1/devstoreaccount1"
        );
    }
}

#[test]
fn the_machines_identity_is_used_only_for_azure_or_when_it_is_chosen() {
    let private = ("AZURE_STORAGE_ENDPOINT", "https://a.blob.core.windows.net");
    let chosen = ("AZURE_CREDENTIAL_TYPE", "managed_identity");
    configured(&[ACCOUNT]).unwrap();
    configured(&[ACCOUNT, private]).unwrap();
    configured(&[ACCOUNT, LOCAL, chosen]).unwrap();
    let error = configured(&[ACCOUNT, LOCAL]).unwrap_err();
    assert!(error.to_string().contains("no credentials"), "{error}");
}

#[test]
fn a_bad_setting_is_named_and_its_secret_is_not_repeated() {
    for (variable, phrase) in [
        (("AZURE_CLIENT_SECRET", "hunter2"), "AZURE_TENANT_ID"),
        (("AZURE_STORAGE_TOKEN", "hunter2\nx"), "line break"),
        (("AZURE_ENDPOINT", "https://a/?sig=hunter2"), "no query"),
        (("AZURE_ENDPOINT", "localhost:10000"), "http or https"),
        ((CONNECTION, "hunter2"), "NAME=VALUE"),
        ((CONNECTION, "AccountKey=hunter2"), "no AccountName"),
    ] {
        let error = configured(&[ACCOUNT, variable]).unwrap_err().to_string();
        assert!(error.contains(phrase), "{error}");
        assert!(!error.contains("hunter2"), "{error}");
    }
    let error = configured(&[]).unwrap_err().to_string();
    assert!(error.contains("AZURE_STORAGE_ACCOUNT_NAME"), "{error}");
}
