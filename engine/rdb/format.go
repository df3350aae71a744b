// Package rdb reads and writes the values of Redis's RDB format, as found in
// snapshots and in the payloads of DUMP and RESTORE. It knows bytes and
// encodings; what a key or a file is made of is up to the caller.
//
// A Writer's output is a pure function of the calls made on it. A Reader
// accepts hostile input: it never panics, and it allocates in proportion to
// the bytes it has read, never to a length they announce. Both keep their
// first error and do nothing after it, so callers check once, at the end.
//
// Slices that a function returns belong to the caller. Slices passed to a
// callback are valid only until it returns, and must not be modified. Nothing
// is locked: each value is for one goroutine at a time.
package rdb

const (
	// Version is the format version written. Redis 7.0 and later load it.
	Version = 10
	// MaxVersion is the newest format version read, that of Redis 7.2.
	MaxVersion = 11
	// MaxStringBytes limits one string, after decompression.
	MaxStringBytes = 512 << 20
)

// Type is the byte that announces a value's kind and encoding.
type Type byte

// The value types up to MaxVersion. TypeSetListpack and TypeStreamListpacks3
// are newer than Version, so they may be read but must not be written.
const (
	TypeString           Type = 0
	TypeList             Type = 1
	TypeSet              Type = 2
	TypeZSet             Type = 3 // scores as text
	TypeHash             Type = 4
	TypeZSet2            Type = 5 // scores as binary doubles
	TypeModule           Type = 6
	TypeModule2          Type = 7
	TypeHashZipmap       Type = 9
	TypeListZiplist      Type = 10
	TypeSetIntset        Type = 11
	TypeZSetZiplist      Type = 12
	TypeHashZiplist      Type = 13
	TypeListQuicklist    Type = 14 // a chain of ziplists
	TypeStreamListpacks  Type = 15
	TypeHashListpack     Type = 16
	TypeZSetListpack     Type = 17
	TypeListQuicklist2   Type = 18 // a chain of listpacks and plain elements
	TypeStreamListpacks2 Type = 19
	TypeSetListpack      Type = 20
	TypeStreamListpacks3 Type = 21
)

// Opcodes stand where a Type could, and start the other records of a file.
// They are untyped so that they compare with a byte and with a Type.
const (
	OpFunction2     = 0xF5 // a function library's source
	OpFunctionPreGA = 0xF6 // a function from Redis 7.0's release candidates
	OpModuleAux     = 0xF7 // a module's own data
	OpIdle          = 0xF8 // the next key's idle seconds, as a length
	OpFreq          = 0xF9 // the next key's access counter, one byte
	OpAux           = 0xFA // two strings: a name and a value
	OpResizeDB      = 0xFB // two lengths: keys, and keys with a deadline
	OpExpireMillis  = 0xFC // the next key's deadline, as Millis
	OpExpireSeconds = 0xFD // the next key's deadline, four bytes, little-endian
	OpSelectDB      = 0xFE // a database number, as a length
	OpEOF           = 0xFF // the checksum follows, from version 5 on
)

// The first byte of a length. Below len14 it is the length itself; from
// stringInt8 on it is no length, but marks a specially encoded string.
const (
	len14       = 0x40
	len32       = 0x80
	len64       = 0x81
	stringInt8  = 0xC0
	stringInt16 = 0xC1
	stringInt32 = 0xC2
	stringLZF   = 0xC3
)

// bufferBytes is the size that the buffers of a Reader and a Writer grow to.
const bufferBytes = 64 << 10

// text is either form in which callers hold a string.
type text interface{ string | []byte }
