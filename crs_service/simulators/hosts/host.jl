# Loads a Julia function, and calls it for each request. See ../functions.py for the exchange.
# It needs only the standard library, and leaves Main to the model.

module CrsHost

import Random

"A dictionary whose entries are read as `record[\"age\"]`, `record[:age]` or `record.age`."
struct Record <: AbstractDict{String,Any}
    entries::Dict{String,Any}
end

entries(record::Record) = getfield(record, :entries)
Base.length(record::Record) = length(entries(record))
Base.iterate(record::Record, state...) = iterate(entries(record), state...)
Base.get(record::Record, key, default) = get(entries(record), string(key), default)
Base.haskey(record::Record, key) = haskey(entries(record), string(key))
Base.getproperty(record::Record, name::Symbol) = record[name]
Base.propertynames(record::Record) = Symbol.(keys(record))

decode(line::String) = decode!(split(line, ' '))

function decode!(words)
    word = popfirst!(words)
    kind, body = word[1], word[2:end]
    kind == 'b' && return body == "1"
    kind == 'i' && return parse(Int64, body)
    kind == 'd' && return parse(Float64, body)
    kind == 's' && return String(Char.(parse.(Int, split(body, ','; keepempty=false))))
    kind == 'l' && return [decode!(words) for _ in 1:parse(Int, body)]
    Record(Dict{String,Any}(decode!(words) => decode!(words) for _ in 1:parse(Int, body)))
end

function json_text(text)
    units = transcode(UInt16, String(map(c -> isvalid(c) ? c : '?', collect(first(text, 4000)))))
    string('"', join("\\u" * string(unit; base=16, pad=4) for unit in units), '"')
end

function as_json(@nospecialize(value), depth=3)
    value === nothing && return "null"
    value === missing && return "NaN"
    value isa Real && return replace(repr(Float64(value)), "Inf" => "Infinity")
    if depth > 0 && value isa Union{AbstractDict,NamedTuple}
        return json_object(pairs(value), depth)
    elseif depth > 0 && value isa Union{AbstractArray,Tuple}
        !isempty(value) && all(part -> part isa Pair, value) && return json_object(value, depth)
        # Only the length of a long one will be quoted.
        length(value) > 12 && return "[0" * ",0"^(min(length(value), 100_000) - 1) * "]"
        return "[" * join((as_json(part, depth - 1) for part in value), ',') * "]"
    elseif depth > 0 && parentmodule(typeof(value)) ∉ (Base, Core) && nfields(value) > 0
        return json_object((name => getfield(value, name) for name in fieldnames(typeof(value))), depth)
    end
    json_text(first(value isa AbstractString ? value : repr(value), 200))
end

function json_object(named, depth)
    fields = (json_text(string(name)) * ":" * as_json(part, depth - 1) for (name, part) in named)
    "{" * join(fields, ',') * "}"
end

function describe(error, trace, folder)
    while error isa LoadError
        error = error.error
    end
    text = sprint(showerror, error)
    own = filter(frame -> startswith(string(frame.file), folder), stacktrace(trace))
    places = ["  at $(basename(string(frame.file))), line $(frame.line)" for frame in own]
    lacks_package = error isa ArgumentError && occursin(r"^Package \S+ not found", error.msg)
    message = json_text(join([text; first(unique(places), 3)], '\n'))
    "{\"error\":$message,\"lacks_package\":$lacks_package}"
end

function find_function(name)
    found = Main
    for part in Symbol.(split(name, '.'))
        isdefined(found, part) || error("it has no function '$name'")
        found = getfield(found, part)
    end
    found
end

as_named_tuple(record) = (; (Symbol(key) => value for (key, value) in record)...)

"A call of the first method that fits. Its signature may ask for a Dict or a NamedTuple."
function call(simulate, request, settings)
    middle = settings.at_once ? () : (request.treatment,)
    for form in (identity, entries, as_named_tuple)
        arguments = (form(request.context), middle..., request.seed)
        parameters = form(request.parameters)
        applicable(simulate, arguments..., parameters) && return simulate(arguments..., parameters)
        applicable(simulate, arguments...) || continue
        declared = Base.kwarg_decl(which(simulate, typeof.(arguments)))
        offered = (; parameters, (settings.at_once ? (; treatments=request.treatments) : (;))...)
        return simulate(arguments...; (key => offered[key] for key in declared ∩ keys(offered))...)
    end
    usual = settings.at_once ? "(context, seed)" : "(context, treatment::String, seed)"
    error("$(settings.name) must take $usual, and may take `parameters`. $(methods(simulate))")
end

function serve()
    # The function gets neither stream: it reads nothing, and its prints go to standard error.
    requests, replies = stdin, stdout
    settings = decode(readline(requests))
    redirect_stdout(stderr)
    redirect_stdin(devnull)

    function reply(work)
        json, succeeded = try
            work(), true
        catch error
            Base.invokelatest(describe, error, catch_backtrace(), dirname(settings.file)), false
        end
        write(replies, "\n$(settings.tag)$json\n")
        flush(replies)
        succeeded
    end

    simulate = nothing
    reply() do
        Base.include(Main, settings.file)
        simulate = Base.invokelatest(find_function, settings.name)
        "{}"
    end || return
    for line in eachline(requests)
        reply() do
            request = decode(line)
            Random.seed!(request.seed)
            value = Base.invokelatest(call, simulate, request, settings)
            "{\"value\":$(Base.invokelatest(as_json, value))}"
        end
    end
end

end

CrsHost.serve()
