package snapshot_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/rdb"
	"github.com/redoubt-kv/redoubt/snapshot"
)

func visitKeys(file []byte, state *engine.State) (keys string, _ error) {
	err := snapshot.Visit(rdb.NewReader(bytes.NewReader(file)), state, snapshot.Visitor{Key: func(db int, key []byte, e engine.Entry) error {
		keys += fmt.Sprintf("%d %s %s %d; ", db, key, e.Type(), e.Deadline)
		return nil
	}})
	return keys, err
}

func TestAForeignFileIsReadOnlyIfWhole(t *testing.T) {
	const records = "\xfa\x01a\x01b\xfe\x02\xfb\x01\x01" +
		"\xfd\x02\x00\x00\x00\xf8\x05\x00\x07seconds\x01v" +
		"\xfc\x00\x00\x00\x00\x00\x00\x00\x00\xf9\x05\x02\x05epoch\x01\x01m" +
		"\x0f\x09miscounts\x00\x07\x01\x01\x00" +
		"\x09\x06zipmap\x07\xff\x01f\x01\x00v\xff" +
		"\xff"
	const want = "2 seconds string 2000; 2 epoch set 1; 2 miscounts stream 0; 2 zipmap hash 0; "
	state := engine.NewState(engine.NewTable(), new(engine.Host), 1)
	var file bytes.Buffer
	w := rdb.NewWriter(&file)
	w.Raw([]byte("REDIS0009" + records))
	w.Checksum()
	_ = w.Flush()
	for _, sound := range []string{file.String(), "REDIS0001" + records, "VALKEY080" + records + strings.Repeat("\x00", 8)} {
		if got, err := visitKeys([]byte(sound), state); got != want || err != nil {
			t.Errorf("%.9s: %s%v", sound, got, err)
		}
	}
	for i := range file.Len() {
		if _, err := visitKeys(file.Bytes()[:i], state); err == nil || !strings.Contains(err.Error(), "truncated") {
			t.Errorf("cut at %d: %v", i, err)
		}
		damaged := bytes.Clone(file.Bytes())
		damaged[i] ^= 0x80
		if _, err := visitKeys(damaged, state); err == nil || strings.Contains(err.Error(), "bug") {
			t.Errorf("damaged at %d: %v", i, err)
		}
	}
}
