package snapshot

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

const checksumBytes = 8

// smallWorld has one of every kind of record, in few bytes.
func smallWorld(t testing.TB) world {
	w := newWorld(t, 1)
	w.do(
		"CONFIG SET maxmemory-policy allkeys-lfu set-max-listpack-entries 1",
		"SET string v EX 100", "SET number 7", "SETBIT buffer 9 1", "RPUSH list a 1", "SADD ints 1 2", "SADD set a b",
		"ZADD zset 1.5 a", "SELECT 3", "HSET hash a 1 b 2", "HEXPIRE hash 100 FIELDS 1 a", "XADD stream 1-1 a 1",
		"XGROUP CREATE stream g 0", "XREADGROUP GROUP g c STREAMS stream >", "BF.RESERVE bloom 0.1 4", "BF.ADD bloom a",
		"WATCH hash", "BLPOP nothing 0", "SUBSCRIBE channel",
	)
	w.Now += 5000
	w.Tick()
	return w
}

// sealed returns body with its checksum.
func sealed(body []byte) []byte {
	var file bytes.Buffer
	w := rdb.NewWriter(&file)
	w.Raw(body)
	w.Checksum()
	_ = w.Flush()
	return file.Bytes()
}

func refusal(t *testing.T, table *engine.Table, file []byte) error {
	t.Helper()
	state, meta, err := Read(bytes.NewReader(file), table, &engine.Host{})
	if err == nil || errors.Is(err, errPanic) || state != nil || meta != nil {
		t.Fatalf("error %v for %q", err, file)
	}
	return err
}

func TestEveryTruncationAndFlippedByteIsRefused(t *testing.T) {
	w := smallWorld(t)
	file := encode(t, w.view(), []byte("meta"))
	for i := range file {
		if err := refusal(t, w.Table, file[:i]); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("cut to %d bytes: %v", i, err)
		}
		for _, bits := range []byte{0x01, 0x40, 0x80, 0xff} {
			file[i] ^= bits
			_ = refusal(t, w.Table, file)
			file[i] ^= bits
		}
	}
}

func TestRefusalsSayWhy(t *testing.T) {
	w := smallWorld(t)
	file := encode(t, w.view(), nil)
	body := file[:len(file)-checksumBytes]
	edited := func(from, to string) []byte { return sealed(bytes.Replace(body, []byte(from), []byte(to), 1)) }
	partTwice := w.view()
	partTwice.Parts = append(partTwice.Parts, partTwice.Parts[0])
	for want, file := range map[string][]byte{
		"format version 99 is newer than":    edited(auxFormat+"\xc0"+string(rune(engine.NewestLevel())), auxFormat+"\xc0\x63"),
		"not a Redoubt snapshot":             sealed([]byte(magic + "\xfa\x09redis-ver\x057.0.0\xff")),
		`unknown setting "maxmemory-polish"`: edited("maxmemory-policy", "maxmemory-polish"),
		`setting "maxmemory-policy": argum`:  edited("allkeys-lfu", "allkeys-xyz"),
		`unknown part "witches"`:             edited("watches", "witches"),
		`part "watches" is stored twice`:     encode(t, partTwice, nil),
		`key "number" is stored twice`:       edited("string", "number"),
		`unknown AUX record "redoubt-nose"`:  edited(auxNote, "redoubt-nose"),
		"unknown value type 99":              edited("\x00\x06number", "\x63\x06number"),
		"database 16 is out of range":        edited("\xfe\x03\xfb", "\xfe\x10\xfb"),
		"bytes after the checksum":           slices.Concat(file, []byte{0}),
		"wrong checksum":                     slices.Concat(body, make([]byte, checksumBytes)),
	} {
		if err := refusal(t, w.Table, file); !strings.Contains(err.Error(), want) {
			t.Errorf("got %q, want %q", err, want)
		}
	}
}

// FuzzRead adds the checksum itself, so that damage gets past it. Whatever is
// accepted then has to be a state that can be written and read again.
func FuzzRead(f *testing.F) {
	add := func(w world) {
		file := encode(f, w.view(), []byte("meta"))
		f.Add(file[:len(file)-checksumBytes])
	}
	small, all := smallWorld(f), templates(f)
	add(small)
	for _, family := range all.Families() {
		w := newWorld(f, 1)
		w.run(all.Generate(rand.New(rand.NewPCG(1, 2)), enginetest.Redoubt, 30, family)...)
		add(w)
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		state, meta, err := Read(bytes.NewReader(sealed(body)), small.Table, &engine.Host{})
		if errors.Is(err, errPanic) {
			t.Fatal(err)
		}
		if err == nil {
			reload(t, small.Table, state.Freeze(), meta)
		}
	})
}
