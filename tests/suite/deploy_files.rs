//! The files in `deploy` agree with the binary. No container runs here.

use reprise_tests::{Rig, Value, assert_mentions, checkout, items};

fn read(name: &str) -> String {
    std::fs::read_to_string(checkout().join("deploy").join(name)).unwrap()
}

/// The arguments must parse, which `--help` at their end requires.
fn check_arguments(rig: &Rig, arguments: &[&str]) {
    rig.bare_cli(arguments).args(&["--help"]).succeeds();
}

fn strings(list: &Value) -> Vec<&str> {
    items(list)
        .iter()
        .map(|item| item.as_str().unwrap())
        .collect()
}

#[test]
fn the_kubernetes_manifest_uses_real_flags_variables_and_probes() {
    let rig = Rig::folder();
    let daemon = rig.daemon(&[]);
    let help = rig.bare_cli(&["serve", "--help"]).succeeds();
    let documents: Vec<Value> = read("kubernetes.yaml")
        .split("\n---\n")
        .map(|document| serde_saphyr::from_str(document).unwrap())
        .collect();
    let [service, daemons, workers] = &documents[..] else {
        panic!("expected a service and two deployments")
    };
    for deployment in [daemons, workers] {
        let pod = &deployment["spec"]["template"];
        let selector = &deployment["spec"]["selector"]["matchLabels"];
        assert_eq!(*selector, pod["metadata"]["labels"]);
        check_arguments(&rig, &strings(&pod["spec"]["containers"][0]["args"]));
    }

    let pod = &daemons["spec"]["template"];
    assert_eq!(service["spec"]["selector"], pod["metadata"]["labels"]);
    let container = &pod["spec"]["containers"][0];
    for variable in items(&container["env"]) {
        let name = variable["name"].as_str().unwrap();
        if name.starts_with("REPRISE_") {
            assert_mentions(&help, &[name]);
        }
    }
    for probe in ["startupProbe", "livenessProbe", "readinessProbe"] {
        let path = container[probe]["httpGet"]["path"].as_str().unwrap();
        daemon.get(path).send().expect(200);
    }
}

#[test]
fn the_image_and_the_compose_file_use_real_flags_and_probes() {
    let rig = Rig::folder();
    let compose: Value = serde_saphyr::from_str(&read("compose.yaml")).unwrap();
    for name in ["one", "two", "three"] {
        let command = compose["services"][name]["command"].as_str().unwrap();
        check_arguments(&rig, &Vec::from_iter(command.split(' ')));
    }

    let dockerfile = read("Dockerfile");
    let instruction = |name| {
        let mut lines = dockerfile.lines();
        lines.find_map(|line| line.strip_prefix(name)).unwrap()
    };
    let command: Value = serde_json::from_str(instruction("CMD ")).unwrap();
    check_arguments(&rig, &strings(&command));
    assert_mentions(instruction("HEALTHCHECK "), &["/livez"]);
    // Kubernetes cannot tell whether a user's name means root.
    assert_eq!(instruction("USER "), "10001:10001");
}
