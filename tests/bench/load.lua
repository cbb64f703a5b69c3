-- A wrk script that gives each request a new id and checks every reply.
-- Arguments after `--`: the method, a path with %s for the id, the body, a pattern for the reply, and the most replies.
local threads = {}

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  method, path, body, expected = unpack(args, 1, 4)
  most, prefix = tonumber(args[5]), args[6]
  headers = { ["content-type"] = "application/json" }
  sent, answered, wrong = 0, 0, 0
end

function request()
  sent = sent + 1
  return wrk.format(method, path:format(prefix .. "-" .. sent), headers, body)
end

function response(status, _, reply)
  if status ~= 200 or not reply:find(expected) then
    wrong, example = wrong + 1, status .. " " .. reply
  end
  answered = answered + 1
  if answered == most then
    -- wrk would sit out the rest of its duration.
    print(('{"requests": %d, "wrong": %d}'):format(answered, wrong))
    os.exit(0)
  end
end

function done(summary, latency)
  local errors = summary.errors
  local bad = threads[1]:get("wrong") + errors.timeout + errors.connect + errors.read + errors.write
  io.stderr:write(threads[1]:get("example") or "")
  print(('{"requests": %d, "wrong": %d, "seconds": %f, "median_ms": %f}'):format(
    summary.requests, bad, summary.duration / 1e6, latency:percentile(50) / 1e3))
end
