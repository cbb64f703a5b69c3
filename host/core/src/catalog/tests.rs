use super::*;
use crate::{Duration, ErrorKind, Json, json};

/// Applies an edit to the default namespace.
fn apply(catalog: &mut Catalog, edit: Edit) -> Result<bool> {
    let time = Time::default() + Duration::from_secs(catalog.revision);
    catalog.apply(&Revision {
        namespace: Namespace::default(),
        edit,
        time,
        by: None,
    })
}

fn edit(text: &str) -> Edit {
    json::decode(text).unwrap()
}

fn digest(file: &str) -> Digest {
    Digest::of(file.as_bytes())
}

/// Every component has the workflow `w` and the step `work`.
fn manifest(component: &str) -> Manifest {
    let mut manifest: Manifest = json::decode(
        r#"{"name": "c", "steps": [{"name": "work"}], "workflows": [{
            "name": "w", "start": "s", "states": [{"name": "s"}], "search": {"n": "integer"},
            "form": {"type": ["null", "number"]}
        }]}"#,
    )
    .unwrap();
    manifest.name = component.parse().unwrap();
    manifest
}

fn deploy(component: &str, file: &str, replace: bool) -> Edit {
    Edit::Deploy {
        digest: digest(file),
        manifest: manifest(component),
        replace,
    }
}

/// The workflow `w` has version 1 from the file `one`, and version 2 from the file `two`.
fn with_two_versions() -> Catalog {
    let mut catalog = Catalog::default();
    for file in ["one", "two"] {
        apply(&mut catalog, deploy("c", file, false)).unwrap();
    }
    catalog
}

fn namespace(catalog: &Catalog) -> &NamespaceCatalog {
    catalog.namespace(&Namespace::default()).unwrap()
}

/// Plans a start of `w`.
fn plan(catalog: &Catalog, options: &str) -> Result<Start> {
    let mut options: StartOptions = json::decode(options).unwrap();
    options.workflow = Some(Name::fixed("w"));
    namespace(catalog).plan_start(options, 1, Time::default())
}

#[test]
fn a_start_uses_the_current_version_unless_it_names_one() {
    let catalog = with_two_versions();
    let start = plan(&catalog, "{}").unwrap();
    assert_eq!(start.version, digest("two"));
    assert!(!start.pinned);
    for version in [Json::of(&1), Json::of(&digest("one").short())] {
        let start = plan(&catalog, &format!(r#"{{"version": {version}}}"#)).unwrap();
        assert_eq!(start.version, digest("one"));
        assert!(start.pinned);
    }
}

#[test]
fn a_start_is_checked_against_the_workflow() {
    let mut catalog = with_two_versions();
    for (options, kind) in [
        (r#"{"version": 3}"#, ErrorKind::NotFound),
        (r#"{"input": "text"}"#, ErrorKind::Invalid),
        (r#"{"attributes": {"n": "text"}}"#, ErrorKind::Invalid),
    ] {
        assert_eq!(plan(&catalog, options).unwrap_err().kind, kind, "{options}");
    }
    let deprecate = edit(r#"{"deprecate": {"workflow": "w", "deprecated": true}}"#);
    apply(&mut catalog, deprecate).unwrap();
    assert_eq!(plan(&catalog, "{}").unwrap_err().kind, ErrorKind::Conflict);
}

#[test]
fn going_back_to_an_earlier_file_adds_no_version() {
    let roll_back = edit(r#"{"roll_back": {"workflow": "w", "version": 1}}"#);
    for edit in [roll_back, deploy("c", "one", false)] {
        let mut catalog = with_two_versions();
        apply(&mut catalog, edit).unwrap();
        let view = namespace(&catalog).view("w", None).unwrap();
        assert_eq!(view.version, Some(1));
        assert_eq!(view.versions.len(), 2);
    }
}

#[test]
fn an_upload_serves_pinned_runs_and_changes_no_version() {
    let mut catalog = with_two_versions();
    let upload = Edit::Upload {
        digest: digest("three"),
        manifest: manifest("c"),
    };
    apply(&mut catalog, upload).unwrap();
    assert_eq!(plan(&catalog, "{}").unwrap().version, digest("two"));
    let pinned = format!(r#"{{"version": "{}"}}"#, digest("three"));
    assert_eq!(plan(&catalog, &pinned).unwrap().version, digest("three"));
    assert_eq!(
        namespace(&catalog).version_number("w", &digest("three")),
        None
    );
}

#[test]
fn another_component_takes_over_a_workflow_only_with_replace() {
    let mut catalog = with_two_versions();
    let before = format!("{catalog:?}");
    let error = apply(&mut catalog, deploy("other", "three", false)).unwrap_err();
    assert_eq!(error.kind, ErrorKind::Conflict);
    assert_eq!(format!("{catalog:?}"), before);

    apply(&mut catalog, deploy("other", "three", true)).unwrap();
    let view = namespace(&catalog).view("w", None).unwrap();
    assert_eq!(view.component.as_str(), "other");
    assert_eq!(view.version, Some(3));
}

#[test]
fn repeating_an_edit_changes_nothing() {
    let mut catalog = with_two_versions();
    for edit in [
        deploy("c", "three", false),
        edit(r#"{"set_namespace": {"retention": "1d"}}"#),
        edit(r#"{"roll_back": {"workflow": "w", "version": 1}}"#),
        edit(r#"{"deprecate": {"workflow": "w", "deprecated": true}}"#),
        edit(r#"{"set_limits": {"workflow": "w", "limits": {"max_running": 1}}}"#),
        edit(r#"{"set_queue": {"queue": "q", "settings": {"concurrency": 1}}}"#),
        edit(r#"{"set_schedule": {"name": "s", "spec": {"every": "1h", "workflow": "w"}}}"#),
        edit(r#"{"pause_schedule": {"name": "s", "paused": true}}"#),
        edit(r#"{"delete_schedule": {"name": "s"}}"#),
    ] {
        assert_eq!(apply(&mut catalog, edit.clone()), Ok(true), "{edit:?}");
        let before = format!("{:?}", catalog.namespaces);
        assert_eq!(apply(&mut catalog, edit.clone()), Ok(false), "{edit:?}");
        assert_eq!(format!("{:?}", catalog.namespaces), before, "{edit:?}");
    }
}

#[test]
fn a_workflow_keeps_its_gate_after_its_limit_is_removed() {
    let mut catalog = with_two_versions();
    for (limits, gated) in [(r#"{"max_running": 1}"#, true), ("{}", false)] {
        let set_limits = Edit::SetLimits {
            workflow: Name::fixed("w"),
            limits: json::decode(limits).unwrap(),
        };
        apply(&mut catalog, set_limits).unwrap();
        assert_eq!(plan(&catalog, "{}").unwrap().gated, gated);
        assert!(namespace(&catalog).workflow("w").unwrap().has_gate);
    }
}

#[test]
fn only_setting_a_namespace_creates_it() {
    let mut catalog = Catalog::default();
    let revision = |edit| Revision {
        namespace: "new".parse().unwrap(),
        edit,
        time: Time::default(),
        by: None,
    };
    let deploy = revision(deploy("c", "one", false));
    assert_eq!(
        catalog.apply(&deploy).unwrap_err().kind,
        ErrorKind::NotFound
    );
    assert_eq!(catalog.namespaces.len(), 1);
    assert_eq!(
        catalog.apply(&revision(edit(r#"{"set_namespace": {}}"#))),
        Ok(true)
    );
    assert_eq!(catalog.apply(&deploy), Ok(true));
    assert!(namespace(&catalog).workflows.is_empty());
}
