;; A workflow component around one function, `$work`, which a test supplies.
;;
;; The workflow `state` calls `$work`, waits for a step, and outputs what a second call returns.
;; The workflow `step` outputs what `$work` returns in a step. Their input is the step's options.
(component
  (type $durable-type (instance
    (type $record (record
      (field "kind" string) (field "message" string) (field "retryable" bool)
      (field "details" (option string)) (field "stack" (option string))
      (field "cause" (option u64))))
    (export "failure" (type $failure (eq $record)))
    (export "step" (func
      (param "name" string) (param "input" string) (param "options" string) (result u64)))
    (export "next" (func
      (result (result (tuple u64 (result string (error $failure))) (error $failure)))))))
  (import "reprise:workflow/durable@1.0.0" (instance $durable (type $durable-type)))

  ;; A library has a memory and a table. It adds the number of its own calls to what the next
  ;; library returns, and throws if its argument is 0.
  (component $library
    (import "next" (func $next (param "n" u32) (result u32)))
    (core func $next (canon lower (func $next)))
    (core module $code
      (import "library" "next" (func $next (param i32) (result i32)))
      (memory 1)
      (table 1 funcref)
      (tag $zero)
      (func (export "call") (param $n i32) (result i32)
        (if (i32.eqz (local.get $n)) (then (throw $zero)))
        (i32.store (i32.const 0) (i32.add (i32.load (i32.const 0)) (i32.const 1)))
        (i32.add (i32.load (i32.const 0)) (call $next (local.get $n)))))
    (core instance $code (instantiate $code (with "library" (instance (export "next" (func $next))))))
    (func (export "call") (param "n" u32) (result u32) (canon lift (core func $code "call"))))
  (component $identity
    (core module $code (func (export "call") (param i32) (result i32) (local.get 0)))
    (core instance $code (instantiate $code))
    (func (export "call") (param "n" u32) (result u32) (canon lift (core func $code "call"))))
  (instance $library0 (instantiate $identity))
  ;; LIBRARIES

  (component $workflow
    (import "durable" (instance $durable (type $durable-type)))
    (import "library" (func $library (param "n" u32) (result u32)))
    (alias export $durable "failure" (type $failure))
    (type $target-record (record (field "state" string) (field "input" string)))
    (export $target "target" (type $target-record))
    (type $decision-variant (variant
      (case "go-to" (list $target)) (case "complete" string) (case "force-complete" string)))
    (export $decision "decision" (type $decision-variant))

    (core func $library (canon lower (func $library)))

    (core module $heap
      (memory (export "memory") 1 4)
      (global $used (mut i32) (i32.const 0))
      ;; The strings are small and short-lived, so they go round in the upper half of the page.
      (func (export "realloc") (param i32 i32 i32) (param $size i32) (result i32)
        (i32.add (i32.const 32768) (global.get $used))
        (global.set $used (i32.and (i32.add (global.get $used) (local.get $size)) (i32.const 16383)))))
    (core instance $heap (instantiate $heap))
    (alias core export $heap "memory" (core memory $memory))
    (alias core export $heap "realloc" (core func $realloc))
    (core func $step (canon lower (func $durable "step") (memory $memory)))
    (core func $next (canon lower (func $durable "next") (memory $memory) (realloc $realloc)))

    (core module $main
      (import "host" "memory" (memory 1 4))
      (import "host" "step" (func $step (param i32 i32 i32 i32 i32 i32) (result i64)))
      (import "host" "next" (func $next (param i32)))
      (import "host" "library" (func $library (param i32) (result i32)))
      ;; CODE

      ;; Results are at 0, that of `next` is at 128, digits end at 256, and zeros are at 512.
      (data (i32.const 256) "workidle0")
      (data (i32.const 1024)
        "{\"name\": \"features\", \"steps\": [{\"name\": \"work\"}, {\"name\": \"idle\"}],"
        " \"workflows\": ["
        "{\"name\": \"state\", \"start\": \"state\", \"states\": [{\"name\": \"state\"}]},"
        "{\"name\": \"step\", \"start\": \"step\", \"states\": [{\"name\": \"step\"}]}]}")

      ;; Writes a number as text, and stores the text's address and length at `$place`.
      (func $store-number (param $place i32) (param $number i32) (local $start i32)
        (local.set $start (i32.const 256))
        (loop $digits
          (local.set $start (i32.sub (local.get $start) (i32.const 1)))
          (i32.store8 (local.get $start)
            (i32.add (i32.const 48) (i32.rem_u (local.get $number) (i32.const 10))))
          (br_if $digits (local.tee $number (i32.div_u (local.get $number) (i32.const 10)))))
        (i32.store (local.get $place) (local.get $start))
        (i32.store offset=4 (local.get $place) (i32.sub (i32.const 256) (local.get $start))))

      (func $await-step (param $name i32) (param $options i32) (param $size i32)
        (drop (call $step (local.get $name) (i32.const 4) (i32.const 264) (i32.const 1)
          (local.get $options) (local.get $size)))
        (call $next (i32.const 128)))

      (func (export "describe") (result i32) (local $size i32)
        (loop $bytes
          (local.set $size (i32.add (local.get $size) (i32.const 1)))
          (br_if $bytes (i32.load8_u offset=1024 (local.get $size))))
        (i32.store (i32.const 0) (i32.const 1024))
        (i32.store (i32.const 4) (local.get $size))
        (i32.const 0))

      (func (export "check-input") (param i32 i32 i32 i32 i32 i32) (result i32) (i32.const 512))

      (func (export "run-state")
        (param i32) (param $name-size i32) (param i32 i32) (param $input i32) (param $size i32)
        (result i32)
        (i32.store8 (i32.const 8) (i32.const 1))
        (if (i32.eq (local.get $name-size) (i32.const 5))
          (then
            (drop (call $work))
            (call $await-step (i32.const 260) (local.get $input) (local.get $size))
            (call $store-number (i32.const 12) (call $work))
            (return (i32.const 0))))
        (call $await-step (i32.const 256) (local.get $input) (local.get $size))
        ;; The outcome of a step that failed is also a state's failed result.
        (if (i32.load8_u (i32.const 144)) (then (return (i32.const 144))))
        (i64.store (i32.const 12) (i64.load (i32.const 152)))
        (i32.const 0))

      (func (export "run-handler") (param i32 i32 i32 i32 i32 i32) (result i32) (unreachable))

      (func (export "run-step") (param $name i32) (param i32 i32 i32) (result i32)
        (call $store-number (i32.const 8)
          (if (result i32) (i32.eq (i32.load (local.get $name)) (i32.load (i32.const 256)))
            (then (call $work))
            (else (i32.const 0))))
        (i32.const 0)))
    (core instance $main (instantiate $main (with "host" (instance
      (export "memory" (memory $memory))
      (export "step" (func $step))
      (export "next" (func $next))
      (export "library" (func $library))))))

    (func (export "describe") (result string)
      (canon lift (core func $main "describe") (memory $memory)))
    (func (export "check-input")
      (param "workflow" string) (param "entry" string) (param "input" string)
      (result (result (error string)))
      (canon lift (core func $main "check-input") (memory $memory) (realloc $realloc)))
    (func (export "run-state") (param "workflow" string) (param "state" string) (param "input" string)
      (result (result $decision (error $failure)))
      (canon lift (core func $main "run-state") (memory $memory) (realloc $realloc)))
    (func (export "run-handler")
      (param "workflow" string) (param "handler" string) (param "input" string)
      (result (result string (error $failure)))
      (canon lift (core func $main "run-handler") (memory $memory) (realloc $realloc)))
    (func (export "run-step") (param "name" string) (param "input" string)
      (result (result string (error $failure)))
      (canon lift (core func $main "run-step") (memory $memory) (realloc $realloc))))

  (instance $workflow (instantiate $workflow
    (with "durable" (instance $durable))
    (with "library" (func $LAST_LIBRARY "call"))))
  (alias export $durable "failure" (type $failure))
  (type $target-record (record (field "state" string) (field "input" string)))
  (export $target "target" (type $target-record))
  (type $decision-variant (variant
    (case "go-to" (list $target)) (case "complete" string) (case "force-complete" string)))
  (export $decision "decision" (type $decision-variant))
  (export "describe" (func $workflow "describe"))
  (export "check-input" (func $workflow "check-input"))
  (export "run-state" (func $workflow "run-state")
    (func (param "workflow" string) (param "state" string) (param "input" string)
      (result (result $decision (error $failure)))))
  (export "run-handler" (func $workflow "run-handler")
    (func (param "workflow" string) (param "handler" string) (param "input" string)
      (result (result string (error $failure)))))
  (export "run-step" (func $workflow "run-step")
    (func (param "name" string) (param "input" string) (result (result string (error $failure))))))
