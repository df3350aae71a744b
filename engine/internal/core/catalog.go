package core

import (
	"bytes"
	"maps"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/codec"
	"github.com/redoubt-kv/redoubt/engine/internal/counter"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// The catalog is what the commands of every shard depend on: settings, users and functions.
// It changes only in the control group. A directive copies a whole section into a shard's log,
// and counts only if its version is higher. So any node may send it, late or twice.

const (
	catalogPart      = "catalog"
	catalogDirective = "catalog"

	// FunctionsPart names the Part that holds the function libraries.
	FunctionsPart = "functions"
)

// CatalogSection is a part of the catalog with a version of its own, so that a change of a
// setting does not copy megabytes of functions.
type CatalogSection int

// The sections.
const (
	AccessSection CatalogSection = iota // settings and users
	FunctionsSection
	catalogSections
)

var sectionParts = [catalogSections]string{AccessSection: GuardPart, FunctionsSection: FunctionsPart}

// CatalogVersions has the version of each section. All are 0 in an unsharded cluster.
type CatalogVersions [catalogSections]uint64

type catalog struct{ versions CatalogVersions }

func newCatalog() Part { return new(catalog) }

func (k *catalog) Freeze() func(*rdb.Writer) {
	return codec.EncodeNow(func(w *rdb.Writer) {
		for _, version := range k.versions {
			w.Len(version)
		}
	})
}

func (k *catalog) Load(_ *State, r *rdb.Reader) {
	for section := range k.versions {
		k.versions[section] = r.Len()
	}
}

func (k *catalog) Survive(Part) Part { return k }

func (*catalog) IsUnrestored() {}

// CatalogVersions returns those of the State's catalog.
func (s *State) CatalogVersions() CatalogVersions { return s.catalog.versions }

// CatalogChanged has the control group's whole catalog copied to the shards again.
func (c *Ctx) CatalogChanged() {
	c.noteCatalogChange(ChangesAccess)
	c.noteCatalogChange(ChangesFunctions)
}

// noteCatalogChange follows a command of that scope. A version is at least the time, so that it
// also passes those that a recovery has lost here and left in a shard.
func (c *Ctx) noteCatalogChange(scope Scope) {
	if scope >= ChangesAccess && c.layout.IsControl() {
		version := &c.catalog.versions[scope-ChangesAccess]
		*version = max(*version+1, counter.FromTime(c.Now))
	}
}

// CatalogDirective returns a function that gives, later and on any goroutine, the directive
// that copies a section of the State's catalog as it is now. It only reads the State.
func (s *State) CatalogDirective(section CatalogSection) func() [][]byte {
	version, encodePart := s.catalog.versions[section], s.parts[sectionParts[section]].Freeze()
	settings := Frozen{table: s.Table, settings: maps.Clone(s.settings)}
	return func() [][]byte {
		var payload bytes.Buffer
		w := rdb.NewWriter(&payload)
		encodePart(w)
		if section == AccessSection {
			for name, text := range settings.ChangedSettings() {
				w.String(name)
				w.String(text)
			}
		}
		_ = w.Flush() // a bytes.Buffer does not fail
		return [][]byte{[]byte(catalogDirective), formatNumber(int(section)), formatNumber(version), payload.Bytes()}
	}
}

func installCatalog(c *Ctx, args [][]byte) error {
	section, version := directiveNumber(args[1]), directiveNumber(args[2])
	if section >= uint64(catalogSections) || !c.layout.IsShard() {
		return errMalformedDirective
	}
	if version > c.catalog.versions[section] {
		if err := c.loadSection(CatalogSection(section), args[3]); err != nil {
			return Errorf("cannot copy the catalog to shard %d: %v", c.layout.Group, err)
		}
		c.catalog.versions[section] = version
	}
	c.Out.OK()
	return nil
}

// loadSection changes nothing on an error.
func (s *State) loadSection(section CatalogSection, payload []byte) error {
	name, r := sectionParts[section], rdb.NewSizedReader(bytes.NewReader(payload), int64(len(payload)))
	part := s.Table.Parts[slices.IndexFunc(s.Table.Parts, func(kind PartKind) bool { return kind.Name == name })].New()
	part.Load(s, r)
	settings := defaultSettings(s.Table)
	for r.Err() == nil && !r.AtEOF() {
		setting, value, err := s.Table.parseStoredSetting(r.String(), r.String())
		if err != nil {
			return err
		}
		settings[setting] = value
	}
	if r.Err() != nil {
		return r.Err()
	}
	s.parts[name] = part
	if section == AccessSection {
		s.guard, s.settings = part.(MeteredGuard), settings
		s.settingsRevision++
		s.cacheMemorySettings()
	}
	return nil
}
