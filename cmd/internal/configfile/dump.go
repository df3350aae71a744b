package configfile

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
)

// A dump is the JSON that `consul kv export` or `etcdctl get -w json` prints. A field
// that those programs do not write is refused: other JSON looks much the same, but
// encodes its keys and values in another way.

var (
	consulFields = []string{"key", "flags", "value", "namespace", "partition"}
	etcdFields   = []string{"key", "create_revision", "mod_revision", "version", "value", "lease"}
	etcdSections = []string{"header", "kvs", "more", "count"}

	// No other format has a list at the top.
	consulStart = regexp.MustCompile(`^\s*\[\s*[{\]]`)
)

// dumpFormat recognizes a dump by its content.
func dumpFormat(text string) (Format, bool) {
	if consulStart.MatchString(text) {
		return Consul, true
	}
	var sections, header map[string]json.RawMessage
	if json.Unmarshal([]byte(text), &sections) != nil || json.Unmarshal(sections["header"], &header) != nil {
		return "", false
	}
	for name := range sections {
		if !slices.Contains(etcdSections, name) {
			return "", false
		}
	}
	return Etcd, header["cluster_id"] != nil && header["member_id"] != nil
}

func readConsul(text string, found *collector) error {
	r, err := openJSON(text, found)
	if err != nil {
		return err
	}
	var first record
	return r.records("consul kv export", consulFields, func(pair record) error {
		if first.fields == nil {
			first = pair
		}
		for _, scope := range []string{"namespace", "partition"} {
			if pair.fields[scope] != first.fields[scope] {
				return errorAt(pair.line, "another %s than on line %d: export and import each by itself", scope, first.line)
			}
		}
		if !pair.has("key") || !pair.has("value") {
			return errorAt(pair.line, `want both "key" and "value"`)
		}
		value, err := pair.decode("value")
		if err != nil {
			return err
		}
		return found.addEntry(Entry{Path: pair.fields["key"], Value: value, Line: pair.line, Flagged: pair.isSet("flags")})
	})
}

func readEtcd(text string, found *collector) error {
	r, err := openJSON(text, found)
	if err != nil {
		return err
	}
	hasValues := false // etcd leaves an empty value out
	addPair := func(pair record) error {
		key, keyErr := pair.decode("key")
		value, valueErr := pair.decode("value")
		if keyErr != nil || valueErr != nil {
			return errors.Join(keyErr, valueErr)
		}
		hasValues = hasValues || pair.has("value")
		return found.addEntry(Entry{Path: key, Value: value, Line: pair.line, Leased: pair.isSet("lease")})
	}
	const program = "etcdctl get -w json"
	top, err := r.record(program, etcdSections, func(name string) (string, error) {
		switch name {
		case "header":
			return "", r.skip()
		case "kvs":
			return "", r.records(program, etcdFields, addPair)
		}
		return r.scalar(name)
	})
	switch {
	case err != nil:
		return err
	case !top.has("header"):
		return errorAt(top.line, `no "header", so this is not the output of %s`, program)
	case top.isSet("more"):
		return fmt.Errorf("the list of keys is cut short after %d: run etcdctl without --limit", len(found.entries))
	case top.isSet("count") && len(found.entries) == 0:
		return errors.New("the keys are counted, but not listed: run etcdctl without --count-only")
	case !hasValues && len(found.entries) > 0:
		return errors.New(`no key has a value: run etcdctl without --keys-only, or if all are empty, add "value": "" to one`)
	}
	return nil
}

// record is a JSON object, and the line where it starts.
type record struct {
	fields map[string]string
	line   int
}

func (r record) has(name string) bool {
	_, ok := r.fields[name]
	return ok
}

func (r record) isSet(name string) bool {
	return r.has(name) && r.fields[name] != "0" && r.fields[name] != "false"
}

func (r record) decode(name string) (string, error) {
	data, err := base64.StdEncoding.Strict().DecodeString(r.fields[name])
	if err != nil {
		return "", errorAt(r.line, "the %s %.40q is not base64", name, r.fields[name])
	}
	return string(data), nil
}

// records reads a list of objects whose fields are text, numbers or booleans.
func (r *jsonReader) records(program string, known []string, add func(record) error) error {
	err := r.open('[', "a list, as from "+program)
	for err == nil && r.tokens.More() {
		var item record
		item, err = r.record(program, known, r.scalar)
		if err == nil {
			err = add(item)
		}
	}
	if err == nil {
		_, err = r.next()
	}
	return err
}

// record reads an object, and has readValue read each field's value.
func (r *jsonReader) record(program string, known []string, readValue func(name string) (string, error)) (record, error) {
	err := r.open('{', "an object, as from "+program)
	if err != nil {
		return record{}, err
	}
	object := record{map[string]string{}, r.line}
	for r.tokens.More() {
		token, err := r.next()
		name := fmt.Sprint(token)
		switch {
		case err != nil:
			return record{}, err
		case !slices.Contains(known, name):
			return record{}, errorAt(r.line, "%s writes no field %.40q", program, name)
		case object.has(name):
			return record{}, errorAt(r.line, "the field %q is given twice", name)
		}
		object.fields[name], err = readValue(name)
		if err != nil {
			return record{}, err
		}
	}
	_, err = r.next()
	return object, err
}

// scalar reads a field's value. A key or a value must be a string: true, null and 1234
// would all pass for base64.
func (r *jsonReader) scalar(name string) (string, error) {
	token, err := r.next()
	_, isText := token.(string)
	_, isNested := token.(json.Delim)
	if err == nil && (token == nil || isNested || !isText && (name == "key" || name == "value")) {
		err = errorAt(r.line, "the field %q has the wrong type", name)
	}
	return fmt.Sprint(token), err
}

func (r *jsonReader) skip() error {
	err := r.tokens.Decode(new(json.RawMessage))
	r.advance()
	return err
}
