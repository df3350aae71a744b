// Package snapshot writes the whole replicated state as an RDB file that stock
// Redis loads, and reads it back exactly. What RDB has no place for goes into
// AUX records, which Redis skips. docs/formats.md describes the layout.
//
// Equal states give equal bytes. Both directions stream: beyond the state
// itself they hold a few buffers and one value's note. Write and Digest read
// only a frozen view, and Read builds a state that nobody else sees yet, so the
// package needs no locks. The meta argument is only borrowed.
package snapshot

const magic = "REDIS0010"

// The names of the AUX records. All but the first hold a section. The format version is
// the state's feature level, and covers the encodings of Parts, notes and private types.
const (
	auxFormat = "redoubt-format" // the format version, in decimal
	auxState  = "redoubt-state"  // seed, clock and settings
	auxMeta   = "redoubt-meta"   // the caller's record
	auxPart   = "redoubt-part"   // a Part's name and contents
	auxNote   = "redoubt-note"   // the note of the next key's value
	auxKey    = "redoubt-key"    // the records of one key of a private type
)
