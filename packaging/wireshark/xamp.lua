-- A Wireshark dissector for xAMp, wire version 1, on Ethernet and on UDP.
--
-- The layouts below follow docs/wire.md. Each is a list of `name:type`, where a type is a
-- primitive, a part, `type?` for a flag and perhaps a value, or `[type]` for a count and as many.
-- A field's filter name is its path, as in xamp.hello.place.rank.

-- It may be both installed and named on the command line. Then the first copy serves.
local is_first, xamp = pcall(Proto, "xamp", "xAMp group communication")
if not is_first then return end

local ETHER_TYPE, UDP_PORTS = 0x88b5, "7449-7450"
local SEALED, TRAILER_BYTES = 0x81, 23

local PARTS = {
    ballot = "epoch:n proposer:id",
    view_id = "number:n token:id",
    versions = "lowest:u8 highest:u8",
    sender = "name:name mtu:n stations:n",
    place = "view:ballot id:ballot size:n table_size:n rank:n short_address:n primary:flag left_behind:flag",
    primary = "history:ballot view:ballot",
    quorum = "expect:n tie_breaker:id?",
    charter = "quorum:quorum decreed:flag forced:u32 barrier:ballot?",
    amendment = "view:ballot quorum:quorum has_barrier:flag",
    history = "latest:primary charter:charter accepted:n roll:mask roll_hash:id amendment:amendment?",
    configured = { [0] = "unset", "set quorum:quorum", "overruled" },
    order = { "delete station:id", "expect quorum:quorum", "force view:ballot" },
    heard = "tag:bits32 marks:bits8",
    reception = "series:n latest:n span:n arrived:id",
    finding = "station:name symptom:symptom other:name? amount:u32",
    lineage = "previous:primary?",
    seat = "incarnation:id short_address:n attempt:n",
    entry = "short_address:n name:name",
    station_view = "id:ballot mtu:n charter:charter? lineage:lineage? obeys_order:flag whole:flag "
        .. "seat:[seat] table:[entry] wire_version:u8",

    base = "id:id born:u64",
    agreed = "base:base time:u64 global:u64 rate:i32 next_rate:i32",
    clock_receipt = "rounds:u8 span:n",

    send_time = "epoch:n base:id nanoseconds:u64",
    member = "member:name station:name",
    required = "member:name station:name?",
    condition = "size:n with:[required]",
    rules = "partition:n survive:condition merge:condition",
    departures = "leaving:[n] removed:[n]",
    position = "held:n ordered:n",
    cast_id = "origin:n number:n",
    decision = "epoch:n round:n decided:[n] sites:mask",
    past = "view:view_id primary:flag heir:flag rules:rules members:n viable:flag split:flag apart:flag "
        .. "mtu_fell:flag holds_large:flag forsaken:[id] companions:mask site:n position:[position] "
        .. "mark:n? cast:[cast_id] decision:decision? departures:departures",
    claim = "keeping:u8 like:n? donor:n? will:will whole:flag age:round? ordered:n attempts:u32",
    will = "round:round? heir:[id] witness:[id]",
    round = "epoch:n number:n",
    applicant = "serial:n name:name index:n? has_history:flag catching_up:flag leaving:flag rules:rules? "
        .. "claim:claim?",
    target = "held:n holder:n",
    held_cast = "origin:n number:n holder:n",
    cut = "sites:mask target:[target] decided:[n] mark:n? cast:[held_cast] decides:flag has_rivals:flag "
        .. "carries_history:flag interim:view_id? catching_up:mask departures:departures for_survive_rule:flag?",
    site = "incarnation:id blocked:flag",
    listed = "site:n serial:n name:name station:name new:flag behind:flag role:role",
    role = { [0] = "bystander", "waits", "holds like:n", "founds like:n", "receives donor:n", "receives_anew donor:n" },
    roster = "view:view_id primary:flag new_history:flag apart:flag split:flag paced:flag "
        .. "latest_sent:send_time? rules:rules mtu:n wire_version:u8 site:[site] member:[listed] will:will",
    enrolment = {
        [0] = "outside rules:rules?",
        "inside token:id sites:n apart:flag paced:flag rules:rules wants_change:flag",
    },
    location = "token:id ranks:mask apart:flag paced:flag",
    members = "name:[member]",
    options = "qos:n priority:u8? acks:u32? delta:n? to:members? need:members? call_tag:n",
    verdict = {
        [0] = "done", "rejected", "not_primary", "no_quorum", "unknown_member name:member", "cannot_tell",
        "returned checked:flag", "absent certain:flag leads_on:flag checked:flag",
    },

    octet = "index:n bits:bits8",
    guest = "member:name station:name incarnation:id offer:n",
    introduction = "link:address address:ip port:u16",
}

-- A choice is a `u8` kind, and then the layout of that number. Its first word names the kind.
local STATION_FRAMES = {
    "heartbeat view:ballot wants_answer:flag",
    "beacon view:ballot sender:sender versions:versions",
    "hello name:name attempt:n serial:n promised:n place:place? record:history? configured:configured mtu:n "
        .. "satisfied:flag thorough:flag has_measured:flag renews:flag heard:[heard] suspect:[bits32] "
        .. "order:order? versions:versions",
    "propose epoch:n index:n count:n",
    "accept view:ballot",
    "commit view:ballot",
    "goodbye",
    "name_in_use clone:id primary:flag size:n view:ballot",
    "call to:id multicast:flag",
    "echo to:id",
    "probe to:id sender:sender wants_probes:flag series:n serial:n reception:reception?",
    "findings finding:[finding]",
}
local CLOCK_FRAMES = {
    "tick view:ballot round:n written:u64 previous_delay:n agreed:agreed? receipt:[clock_receipt]",
    "report view:ballot round:n has_agreed:flag base:base? reading:u64 held:n least_rate:i32 most_rate:i32",
}
local CONTROL_MESSAGES = {
    "enrol group:name enrolment:enrolment",
    "ready",
    "report group:name round:n past:past? recorded:id? blocked:flag paced:flag latest_sent:send_time? "
        .. "applicant:[applicant]",
    "recorded group:name round:n",
    "stop group:name round:n install_first:flag",
    "record group:name round:n cut:cut? roster:roster",
    "install group:name round:n",
    "refuse group:name rules:rules",
    "locate group:name",
    "located group:name location:location?",
    "moved group:name",
}
local LETTERS = {
    "offer token:id outsider:name options:options checked:flag length:n payload:rest",
    "pull",
    "piece payload:bytes",
    "inquiry token:id epoch:n options:options present:id?",
    "verdict outcome:verdict",
    "ready token:id",
    "want token:id have:n until:n",
    "slice token:id number:n payload:bytes",
    "farewell token:id",
}
local TALK = {
    [0] = "version",
    "beacon number:n channels:id",
    "heard number:n link:address",
    "greeting token:id echo:id turns:u8 wants_answer:flag channels:id your_channels:id edition:n company:id?",
    "introductions peer:[introduction]",
    "elsewhere",
}
-- A record's kind is the high half of a byte. Those with a label are read by hand up to here.
local RECORDS = {
    "whole payload:bytes", "first total_length:n payload:bytes", "further payload:bytes", "claim length:n",
    "refusal origin:n sequence:n", "place sequence:n index:n", "after origin:n sequence:n",
    "sent time:send_time", "series count:n length:n", [15] = "optional bytes:bytes",
}

local QUALITIES = { "best-effort", "at-least", "reliable", "causal", "atomic", "tight", "delta" }
local SYMPTOMS = {
    [0] = "silent", "deaf", "unheard", "unreachable", "no-multicast", "no-unicast", "no-large-frames", "lossy",
    "flapping", "starved", "other-expect", "other-tie-breaker", "small-mtu", "table-full", "outage",
    "other-version",
}

-- Cursors. One that has no tree only checks that the bytes are there.

local UNREADABLE = {}

local function cursor(tvb, at, limit)
    return { tvb = tvb, at = at, limit = limit, values = {} }
end

local function take(from, count)
    if count > from.limit - from.at then error(UNREADABLE) end
    from.at = from.at + count
    -- Wireshark has no empty range at a buffer's end.
    return from.tvb(count > 0 and from.at - count or 0, count)
end

local function peek(from)
    if from.at >= from.limit then error(UNREADABLE) end
    return from.tvb(from.at, 1):uint()
end

local function within(from, count)
    take(from, count)
    return cursor(from.tvb, from.at - count, from.at)
end

local function take_number(from)
    local start, value = from.at, UInt64(0)
    for place = 0, 7 do
        local byte = take(from, 1):uint()
        value = value:bor(UInt64(byte % 128):lshift(7 * place))
        if byte < 128 then return from.tvb(start, from.at - start), value end
    end
    error(UNREADABLE)
end

local function take_count(from)
    return select(2, take_number(from)):tonumber()
end

-- Returns whether the bytes were as `read` needs them. Any other error is a bug, and is raised.
local function attempt(read, ...)
    local ok, problem = pcall(read, ...)
    if not ok and problem ~= UNREADABLE then error(problem, 0) end
    return ok
end

local function has(flags, flag)
    return bit.band(flags, flag) ~= 0
end

-- Primitives: how to declare a field, and how to take its range and its value.

local function fixed(kind, size, method, ...)
    local display = { ... }
    return {
        declare = function(name, label) return ProtoField[kind](name, label, display[1], display[2]) end,
        take = function(from)
            local range = take(from, size)
            return range, method and range[method](range)
        end,
    }
end

local function counted(kind, take_it)
    return { declare = ProtoField[kind], take = take_it }
end

local PRIMITIVES = {
    u8 = fixed("uint8", 1, "uint"),
    u16 = fixed("uint16", 2, "le_uint"),
    u32 = fixed("uint32", 4, "le_uint"),
    i32 = fixed("int32", 4, "le_int"),
    u48 = fixed("uint64", 6, "le_uint64"),
    u64 = fixed("uint64", 8, "le_uint64"),
    bits8 = fixed("uint8", 1, "uint", base.HEX),
    bits32 = fixed("uint32", 4, "le_uint", base.HEX),
    id = fixed("uint64", 8, "le_uint64", base.HEX),
    symptom = fixed("uint8", 1, "uint", base.DEC, SYMPTOMS),
    flag = fixed("bool", 1),
    mask = fixed("bytes", 16),
    address = fixed("ether", 6),
    ip = fixed("ipv6", 16),
    n = counted("uint64", take_number),
    name = counted("string", function(from)
        local range = take(from, take(from, 1):uint())
        return range, range:string(ENC_UTF_8)
    end),
    bytes = counted("bytes", function(from) return take(from, take_count(from)) end),
    short_bytes = counted("bytes", function(from) return take(from, take(from, 1):uint()) end),
    rest = counted("bytes", function(from) return take(from, from.limit - from.at) end),
}

-- From layouts to readers. A reader takes a cursor and a tree, and leaves values in the cursor.

local fields = {}

local function declare(path, make, ...)
    local label = path:match("[^.]+$"):gsub("_", " "):gsub("^%l", string.upper)
    fields[path] = fields[path] or make("xamp." .. path, label, ...)
    return fields[path]
end

local function show(tree, field, range, value)
    if not tree then return nil end
    if value == nil then return tree:add(field, range) end
    return tree:add(field, range, value)
end

-- Wraps a reader, so that its fields stand under one item.
local function subtree(path, read)
    local field = declare(path, ProtoField.none)
    return function(from, tree)
        local start = from.at
        local item = show(tree, field, from.tvb(start < from.limit and start or 0, 0))
        local result = read(from, item)
        if item then item:set_len(from.at - start) end
        return result
    end
end

local layout, choice

local function reader_of(path, type_name)
    local optional, element = type_name:match("^(.*)%?$"), type_name:match("^%[(.*)%]$")
    if optional or element then
        local read = reader_of(path, optional or element)
        return function(from, tree)
            for _ = 1, optional and math.min(take(from, 1):uint(), 1) or take_count(from) do read(from, tree) end
        end
    end
    local primitive, part = PRIMITIVES[type_name], PARTS[type_name]
    if not primitive then
        return subtree(path, type(part) == "table" and choice(path, part) or layout(path, part))
    end
    local field, name = declare(path, primitive.declare), path:match("[^.]+$")
    return function(from, tree)
        local range, value = primitive.take(from)
        if range:len() > 0 then show(tree, field, range, value) end
        from.values[name] = value
    end
end

function layout(path, text)
    local readers = {}
    for name, type_name in text:gmatch("([%w_]+):(%S+)") do
        readers[#readers + 1] = reader_of(path and path .. "." .. name or name, type_name)
    end
    return function(from, tree)
        for _, read in ipairs(readers) do read(from, tree) end
        return from.values
    end
end

local function kinds_of(path, layouts)
    local names, readers = {}, {}
    for kind, text in pairs(layouts) do
        names[kind] = text:match("^%S+")
        readers[kind] = layout(path .. "." .. names[kind], text)
    end
    return declare(path .. ".kind", ProtoField.uint8, base.DEC, names), names, readers
end

-- Its reader returns the kind's name. Only a choice that `is_open` may have kinds that are unknown.
function choice(path, layouts, is_open)
    local field, names, readers = kinds_of(path, layouts)
    return function(from, tree)
        local range = take(from, 1)
        local kind = range:uint()
        show(tree, field, range)
        if readers[kind] then readers[kind](from, tree) elseif not is_open then error(UNREADABLE) end
        return names[kind] or "unknown kind " .. kind
    end
end

-- Records. From here on, a reader also takes `say`, which adds words to the Info column.

local record_kind, record_names, record_readers = kinds_of("record", RECORDS)
local record_qos = declare("record.qos", ProtoField.uint8, base.DEC, QUALITIES)
local read_label = layout("record", "sender:n")
local read_option = { tight = layout("record", "priority:u8"), delta = layout("record", "delta:n") }
local read_extras_flags = layout("record", "extras:bits8")
local read_extras = {
    { 4, layout("record", "call_tag:n") }, { 1, layout("record", "to:[octet]") }, { 2, layout("record", "guest:guest") },
}
local read_entry = layout("record.series", "payload:short_bytes")

local read_record = subtree("record", function(from, tree)
    local range = take(from, 1)
    local first = range:uint()
    local kind, code = bit.rshift(first, 4), bit.band(first, 7)
    local name = record_names[kind] or error(UNREADABLE)
    show(tree, record_kind, range, kind)
    if name == "whole" or name == "first" or name == "series" then
        local qos = QUALITIES[code] or error(UNREADABLE)
        show(tree, record_qos, range, code)
        read_label(from, tree)
        if read_option[qos] then read_option[qos](from, tree) end
        if has(first, 8) then
            local extras = within(from, take_count(from))
            local flags = extras.at < extras.limit and read_extras_flags(extras, tree).extras or 0
            for _, extra in ipairs(read_extras) do
                if has(flags, extra[1]) then extra[2](extras, tree) end
            end
        end
        name = qos .. " " .. name
    end
    local values = record_readers[kind](from, tree)
    if record_names[kind] == "series" then
        local entries = within(from, values.length:tonumber())
        while entries.at < entries.limit do read_entry(entries, tree) end
    end
    return name
end)

local function read_records(from, tree, say)
    local last
    while from.at < from.limit do
        local name = read_record(from, tree)
        if name ~= last then say(name) end
        last = name
    end
end

-- Group frames. Their lists have a `u8` count, and each entry starts with a site and a mark.

local function site_entry(path, site, mark, text, text_if_marked)
    local site_field = declare(path .. "." .. site, ProtoField.uint8, base.DEC, nil, 0x7f)
    local mark_field = mark and declare(path .. "." .. mark, ProtoField.bool, 8, nil, 0x80)
    local read, read_marked = layout(path, text), layout(path, text_if_marked or "")
    return subtree(path, function(from, tree)
        local range = take(from, 1)
        show(tree, site_field, range)
        if mark_field then show(tree, mark_field, range) end
        read(from, tree)
        if has(range:uint(), 0x80) then read_marked(from, tree) end
        return from.values
    end)
end

local function site_list(...)
    local read = site_entry(...)
    return function(from, tree)
        for _ = 1, take(from, 1):uint() do read(from, tree) end
    end
end

local read_group_header = layout("group", "token:id site:u8 flags:bits8")
local read_accept = layout("group.accept", "stable:n horizon:n")
local read_ends = site_list("group.accept.end", "site", "refuses", "sent:n")
local SECTIONS = {
    { 0x01, "promise", subtree("group.promise", layout("group.promise", "sent:n clock:n last_refusal:n mark:n")) },
    { 0x02, "accept", subtree("group.accept", function(from, tree)
        read_accept(from, tree)
        read_ends(from, tree)
    end) },
    { 0x04, "responses", site_list("group.response", "origin", "asks", "held:n credit:n urgent_credit:n") },
    { 0x08, "requests", site_list("group.request", "origin", nil, "first:n count:n") },
    { 0x40, "stopped", function() end },
}
local read_data = site_entry("group.data", "origin", "retransmission", "sequence:n stamp:n")

local CAST_NAMES = { "part", "receipts", "fetch", "floor" }
local cast_kind = declare("cast.kind", ProtoField.uint8, base.DEC, CAST_NAMES)
local read_slice = layout("cast.part", "slice:rest")
local read_cast = {
    site_entry("cast.part", "origin", nil, "number:n above_floor:n flags:bits8 index:n count:n total_length:n"),
    site_list("cast.receipt", "origin", nil, "number:n", "missing:id"),
    site_list("cast.fetch", "origin", nil, "number:n", "missing:id"),
    layout("cast", "floor:n"),
}

local function read_group_frame(from, tree, say)
    local flags = read_group_header(from, tree).flags
    if flags == 0x80 then
        local range = take(from, 1)
        local name = CAST_NAMES[range:uint()] or error(UNREADABLE)
        show(tree, cast_kind, range)
        say("cast " .. name)
        local part = read_cast[range:uint()](from, tree)
        if name == "part" and part.count:tonumber() == 1 then
            read_records(within(from, part.total_length:tonumber()), tree, say)
        elseif name == "part" then
            read_slice(from, tree)
        end
        return
    end
    for _, section in ipairs(SECTIONS) do
        if has(flags, section[1]) then
            say(section[2])
            section[3](from, tree)
        end
    end
    if has(flags, 0x10) then
        say("data " .. tostring(read_data(from, tree).sequence))
        read_records(from, tree, say)
    end
end

-- Control frames carry a byte stream. Only messages that start a frame, or follow one that does,
-- and that end in it are shown.

local read_control_header = layout("control", "view:ballot to_rank:n letters:u8 held:n sequence:n?")
local read_stream = layout("control", "stream:rest")
local read_message = subtree("message", choice("message", CONTROL_MESSAGES))
local read_letter_header, read_letter_body = layout("letter", "group:name number:n"), choice("letter", LETTERS)
local read_letter = subtree("letter", function(from, tree)
    read_letter_header(from, tree)
    return read_letter_body(from, tree)
end)

local function read_control_frame(from, tree, say)
    local read = read_control_header(from, tree).letters == 0 and read_message or read_letter
    local function read_next(stream, into)
        local message = within(stream, take(stream, 4):le_uint())
        local name = read(message, into)
        return message.values.group and name .. " " .. message.values.group or name
    end
    if from.at == from.limit then say("response") end
    while attempt(read_next, cursor(from.tvb, from.at, from.limit)) do say(read_next(from, tree)) end
    if from.at < from.limit then say("part of a message") end
    read_stream(from, tree)
end

local read_station_body = choice("stations", STATION_FRAMES, true)
local read_view, read_share = layout("stations.propose", "view:station_view"), layout("stations.propose", "share:rest")

local function read_station_frame(from, tree, say)
    local name = read_station_body(from, tree)
    say(name)
    if name == "hello" or name == "beacon" then say("from " .. from.values.name) end
    if name == "propose" then
        local read = from.values.count:tonumber() == 1 and read_view or read_share
        read(from, tree)
    end
end

local read_clock_body = choice("clock", CLOCK_FRAMES)

-- The envelope, and what may stand around it.

local CRC_TABLE = {}
for byte = 0, 255 do
    local crc = byte
    for _ = 1, 8 do crc = bit.bxor(bit.rshift(crc, 1), has(crc, 1) and 0x82f63b78 or 0) end
    CRC_TABLE[byte] = crc
end

local function has_crc32c(range, expected)
    local crc, bytes = bit.bnot(0), range:raw()
    for index = 1, #bytes do
        crc = bit.bxor(bit.rshift(crc, 8), CRC_TABLE[bit.band(bit.bxor(crc, bytes:byte(index)), 0xff)])
    end
    return bit.bnot(crc) == expected:le_int()
end

local PROTOCOL_NAMES = { "stations", "control", "group", "clock" }
local PROTOCOLS = {
    read_station_frame, read_control_frame, read_group_frame,
    function(from, tree, say) say(read_clock_body(from, tree)) end,
}
local protocol_field = declare("protocol", ProtoField.uint8, base.DEC, PROTOCOL_NAMES, 0x7f)
local checksum_good = declare("checksum_good", ProtoField.bool)
local read_start, read_middle = layout(nil, "version:u8 checksum:bits32"), layout(nil, "length:u16 cluster:bits32 source:id")
local read_mask = layout(nil, "selected:mask")
local read_trailer = subtree("trailer", layout("trailer", "flags:bits8 source:address other:address number:u48 checksum:bits32"))
local read_seal = subtree("sealed", layout("sealed", "key_id:bits32 kind:bits8 length:u16 session:id counter:u48 salt:id clock:u32"))
local read_content, read_tag = layout("sealed", "content:rest"), layout("sealed", "tag:mask")

local unreadable = ProtoExpert.new("xamp.unreadable", "Cut short, or not as wire version 1 has it", expert.group.PROTOCOL, expert.severity.WARN)
local damaged = ProtoExpert.new("xamp.damaged", "Wrong checksum", expert.group.CHECKSUM, expert.severity.WARN)

local function read_envelope(from, tree, say)
    local start = from.at
    if take(from, 2):raw() ~= "xA" then error(UNREADABLE) end
    if peek(from) == SEALED then
        take(from, 1)
        local seal = read_seal(from, tree)
        say((seal.kind == 0x7f and "sealed proof" or "sealed") .. ", key " .. bit.tohex(seal.key_id))
        read_content(within(from, seal.length), tree)
        return read_tag(from, tree)
    end
    local version = read_start(from, tree).version
    local range = take(from, 1)
    local protocol = bit.band(range:uint(), 0x7f)
    show(tree, protocol_field, range)
    local length = read_middle(from, tree).length
    if has(range:uint(), 0x80) then read_mask(from, tree) end
    say((version == 1 and "" or "v" .. version .. " ") .. (PROTOCOL_NAMES[protocol] or error(UNREADABLE)) .. ":")
    -- Of a frame that the capture has cut, as much is shown as there is.
    local is_whole = length <= from.limit - from.at
    local body = within(from, math.min(length, from.limit - from.at))
    if is_whole then
        local checksum = from.tvb(start + 3, 4)
        local is_good = has_crc32c(from.tvb(start + 7, from.at - start - 7), checksum)
        show(tree, checksum_good, checksum, is_good):set_generated()
        if not is_good then tree:add_proto_expert_info(damaged) end
    end
    PROTOCOLS[protocol](body, tree, say)
    if not is_whole then error(UNREADABLE) end
    if from.limit - from.at >= TRAILER_BYTES
        and has_crc32c(from.tvb(from.at, TRAILER_BYTES - 4), from.tvb(from.at + TRAILER_BYTES - 4, 4))
    then
        read_trailer(from, tree)
    end
end

local read_udp_header = layout("udp", "version:u8 link:address kind:u8")
local read_udp_frame, read_udp_cluster = layout("udp", "number:u48 destination:address"), layout("udp", "cluster:bits32")
local read_talk = choice("talk", TALK, true)

local function read_packet(from, tree, say)
    if from.limit < 2 or from.tvb(0, 2):raw() ~= "xU" then return read_envelope(from, tree, say) end
    take(from, 2)
    local header = read_udp_header(from, tree)
    if header.version ~= 1 or (header.kind ~= 1 and header.kind ~= 2) then error(UNREADABLE) end
    if header.kind == 1 then
        read_udp_frame(from, tree)
        return read_envelope(from, tree, say)
    end
    read_udp_cluster(from, tree)
    say("talk: " .. read_talk(from, tree))
end

local function dissect(tvb, pinfo, root)
    local tree, words = root:add(xamp, tvb()), {}
    local function say(word) words[#words + 1] = word end
    if not attempt(read_packet, cursor(tvb, 0, tvb:len()), tree, say) then
        tree:add_proto_expert_info(unreadable)
        say("[unreadable]")
    end
    pinfo.cols.protocol = "xAMp"
    pinfo.cols.info = table.concat(words, " ")
    return tvb:len()
end

-- The EtherType is one for experiments, and the port may be any, so the magic number decides.
function xamp.dissector(tvb, pinfo, root)
    local magic = tvb:len() >= 2 and tvb(0, 2):raw()
    return (magic == "xA" or magic == "xU") and dissect(tvb, pinfo, root) or 0
end

local list = {}
for _, field in pairs(fields) do list[#list + 1] = field end
xamp.fields = list
xamp.experts = { unreadable, damaged }

DissectorTable.get("ethertype"):add(ETHER_TYPE, xamp)
DissectorTable.get("udp.port"):add(UDP_PORTS, xamp)
xamp:register_heuristic("udp", function(tvb, pinfo, root)
    local start = tvb:len() >= 3 and tvb(0, 3):raw()
    return (start == "xU\1" or start == "xA" .. string.char(SEALED)) and dissect(tvb, pinfo, root) > 0
end)
