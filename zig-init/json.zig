//! Reads and writes the protocol's types as JSON, on the standard library's tokenizer.
//!
//! Keys are the field names in camel case. A union is an object with one key. An integer may come as a string, which
//! is how JavaScript sends 64 bits, and a string as an array of bytes, which is how it sends what is not UTF-8.
const std = @import("std");
const Allocator = std.mem.Allocator;
const Scanner = std.json.Scanner;

pub const DecodeError = error{ Malformed, OutOfMemory };

pub fn decode(comptime T: type, arena: Allocator, text: []const u8) DecodeError!T {
    var decoder: Decoder = .{ .arena = arena, .scanner = .initCompleteInput(arena, text) };
    const value = try decoder.value(T);
    try decoder.expect(.end_of_document);
    return value;
}

const Decoder = struct {
    arena: Allocator,
    scanner: Scanner,

    noinline fn next(self: *Decoder) DecodeError!std.json.Token {
        return self.scanner.nextAllocMax(self.arena, .alloc_if_needed, std.math.maxInt(usize)) catch |err|
            if (err == error.OutOfMemory) error.OutOfMemory else error.Malformed;
    }

    noinline fn peek(self: *Decoder) DecodeError!std.json.TokenType {
        return self.scanner.peekNextTokenType() catch error.Malformed;
    }

    noinline fn expect(self: *Decoder, kind: std.json.TokenType) DecodeError!void {
        if (!try self.accept(kind)) return error.Malformed;
    }

    noinline fn accept(self: *Decoder, kind: std.json.TokenType) DecodeError!bool {
        if (try self.peek() != kind) return false;
        _ = try self.next();
        return true;
    }

    noinline fn scalar(self: *Decoder) DecodeError![]const u8 {
        return switch (try self.next()) {
            .number, .string => |bytes| bytes,
            .allocated_number, .allocated_string => |bytes| bytes,
            else => error.Malformed,
        };
    }

    /// The position of the next string among `names`.
    noinline fn choice(self: *Decoder, names: []const []const u8) DecodeError!usize {
        const found = try self.scalar();
        for (names, 0..) |name, index| if (std.mem.eql(u8, name, found)) return index;
        return error.Malformed;
    }

    /// A NUL would make the kernel act on less than was checked.
    noinline fn text(self: *Decoder) DecodeError![:0]const u8 {
        const bytes = if (try self.peek() == .string) try self.scalar() else try self.list(u8);
        if (std.mem.indexOfScalar(u8, bytes, 0) != null) return error.Malformed;
        return self.arena.dupeZ(u8, bytes);
    }

    fn list(self: *Decoder, comptime Item: type) DecodeError![]const Item {
        try self.expect(.array_begin);
        var items: std.ArrayList(Item) = .empty;
        while (!try self.accept(.array_end)) try items.append(self.arena, try self.value(Item));
        return items.items;
    }

    fn record(self: *Decoder, comptime T: type) DecodeError!T {
        const fields = std.meta.fields(T);
        var result: T = undefined;
        var seen: u64 = 0;
        try self.expect(.object_begin);
        while (!try self.accept(.object_end)) {
            const index = try self.choice(comptime keysOf(T));
            inline for (fields, 0..) |field, position| if (position == index) {
                @field(result, field.name) = try self.value(field.type);
                seen |= 1 << position;
            };
        }
        inline for (fields, 0..) |field, position| if (seen & (1 << position) == 0) {
            if (@typeInfo(field.type) != .optional) return error.Malformed;
            @field(result, field.name) = null;
        };
        return result;
    }

    fn variant(self: *Decoder, comptime T: type) DecodeError!T {
        try self.expect(.object_begin);
        const index = try self.choice(comptime keysOf(T));
        inline for (std.meta.fields(T), 0..) |field, position| if (position == index) {
            const payload = try self.value(field.type);
            try self.expect(.object_end);
            return @unionInit(T, field.name, payload);
        };
        unreachable;
    }

    noinline fn value(self: *Decoder, comptime T: type) DecodeError!T {
        return switch (@typeInfo(T)) {
            .bool => if (try self.accept(.true)) true else if (try self.accept(.false)) false else error.Malformed,
            .int => std.fmt.parseInt(T, try self.scalar(), 10) catch error.Malformed,
            .@"enum" => @enumFromInt(try self.choice(comptime keysOf(T))),
            .optional => |optional| try self.value(optional.child),
            .pointer => |pointer| if (pointer.child == u8) try self.text() else try self.list(pointer.child),
            .@"struct" => self.record(T),
            .@"union" => self.variant(T),
            else => @compileError("no JSON form for " ++ @typeName(T)),
        };
    }
};

pub fn encode(out: *std.Io.Writer, value: anytype) std.Io.Writer.Error!void {
    const T = @TypeOf(value);
    switch (@typeInfo(T)) {
        .bool => try put(out, if (value) "true" else "false"),
        .int => |int| try out.print(if (int.bits > 32) "\"{d}\"" else "{d}", .{value}),
        .@"enum" => try encodeText(out, (comptime keysOf(T))[@intFromEnum(value)]),
        .optional => try encode(out, value.?),
        .pointer => |pointer| if (pointer.child == u8) try encodeText(out, value) else {
            try put(out, "[");
            for (value, 0..) |item, index| {
                if (index > 0) try put(out, ",");
                try encode(out, item);
            }
            try put(out, "]");
        },
        .@"struct" => {
            var separator: []const u8 = "";
            try put(out, "{");
            inline for (std.meta.fields(T), comptime keysOf(T)) |field, key| {
                if (@typeInfo(field.type) != .optional or @field(value, field.name) != null) {
                    try put(out, separator);
                    try put(out, "\"" ++ key ++ "\":");
                    try encode(out, @field(value, field.name));
                    separator = ",";
                }
            }
            try put(out, "}");
        },
        .@"union" => switch (value) {
            inline else => |payload, tag| {
                try put(out, "{\"" ++ comptime camelCase(@tagName(tag)) ++ "\":");
                try encode(out, payload);
                try put(out, "}");
            },
        },
        else => @compileError("no JSON form for " ++ @typeName(T)),
    }
}

/// Not inlined, since the waiting init's memory is mostly its code.
noinline fn put(out: *std.Io.Writer, bytes: []const u8) std.Io.Writer.Error!void {
    try out.writeAll(bytes);
}

/// Bytes that are not UTF-8 go out as they are, and the front end replaces them.
noinline fn encodeText(out: *std.Io.Writer, bytes: []const u8) std.Io.Writer.Error!void {
    try out.writeByte('"');
    for (bytes) |byte| {
        if (byte < ' ' or byte == '"' or byte == '\\') {
            try out.writeAll("\\u00" ++ &std.fmt.hex(byte));
        } else try out.writeByte(byte);
    }
    try out.writeByte('"');
}

fn keysOf(comptime T: type) []const []const u8 {
    @setEvalBranchQuota(10_000);
    var keys: []const []const u8 = &.{};
    for (std.meta.fields(T)) |field| keys = keys ++ .{camelCase(field.name)};
    return keys;
}

fn camelCase(comptime name: []const u8) []const u8 {
    const gap = std.mem.indexOfScalar(u8, name, '_') orelse return name;
    return name[0..gap] ++ .{std.ascii.toUpper(name[gap + 1])} ++ camelCase(name[gap + 2 ..]);
}

const Sample = struct { big_number: u64, name: ?[:0]const u8 };

test "keys are camel case, 64 bits are exact, and an optional may be left out" {
    var arena: std.heap.ArenaAllocator = .init(std.testing.allocator);
    defer arena.deinit();
    const sample = try decode(Sample, arena.allocator(), "{\"bigNumber\":\"18446744073709551615\"}");
    try std.testing.expectEqual(Sample{ .big_number = std.math.maxInt(u64), .name = null }, sample);
}

test "a message that does not fit its type is refused" {
    var arena: std.heap.ArenaAllocator = .init(std.testing.allocator);
    defer arena.deinit();
    for ([_][]const u8{
        "{}",
        "{\"bigNumber\":-1}",
        "{\"bigNumber\":18446744073709551616}",
        "{\"bigNumber\":1,\"other\":1}",
        "{\"bigNumber\":1,\"name\":\"a\\u0000b\"}",
        "{\"bigNumber\":1,\"name\":[97,0]}",
        "{\"bigNumber\":1} 1",
        "{\"bigNumber\":1",
    }) |text| try std.testing.expectError(error.Malformed, decode(Sample, arena.allocator(), text));
}
