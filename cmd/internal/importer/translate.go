package importer

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/rdb"
	"github.com/redoubt-kv/redoubt/snapshot"
)

// translate returns the commands that do here what a logged command did in Redis.
func (m *mirror) translate(args [][]byte) ([][][]byte, error) {
	var err error
	switch strings.ToLower(string(engine.Clip(args[0]))) {
	case "ping", "replconf", "publish", "spublish":
		return nil, nil
	case "hsetex":
		return translateHSetEx(args)
	case "xadd", "xtrim":
		args = withoutIdleLimit(args)
	case "restore", "restore-asking":
		if args[0] = []byte("RESTORE"); len(args) > 3 {
			args[3], err = m.translatePayload(args[3])
		}
	}
	return [][][]byte{args}, err
}

// withoutIdleLimit drops a LIMIT that Redis leaves in when it logs an approximate
// trim as an exact one. It ignores that on replay, and refuses it from a client.
func withoutIdleLimit(args [][]byte) [][]byte {
	for i := 2; i+1 < len(args); i++ {
		switch word := strings.ToLower(string(args[i])); word {
		case "nomkstream":
		case "maxlen", "minid":
			if i++; string(args[i]) == "~" {
				return args
			} else if string(args[i]) == "=" {
				i++
			}
		case "limit":
			return slices.Delete(args, i, i+2)
		default:
			return args
		}
	}
	return args
}

// translatePayload rewrites a DUMP payload that is too new for RESTORE.
func (m *mirror) translatePayload(payload []byte) ([]byte, error) {
	const footerBytes = 2 + 8 // a version, and a checksum that the source has verified
	end := len(payload) - footerBytes
	if end < 1 || binary.LittleEndian.Uint16(payload[end:]) <= rdb.MaxVersion {
		return payload, nil
	}
	e, err := snapshot.ForeignValue(rdb.NewReader(bytes.NewReader(payload[:end])), m.state, int(binary.LittleEndian.Uint16(payload[end:])))
	if err != nil {
		return nil, err
	}
	return newChange(keyName{}, e).payload, nil
}

// setKeepingDeadline is HSET of one field with KEEPTTL.
const setKeepingDeadline = `
local deadline = redis.call('HPEXPIRETIME', KEYS[1], 'FIELDS', 1, ARGV[1])[1]
redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
if deadline > 0 then redis.call('HPEXPIREAT', KEYS[1], string.format('%d', deadline), 'FIELDS', 1, ARGV[1]) end`

// translateHSetEx is for Redis 8 and Valkey 9. They log it only if its conditions
// held, and with an absolute time.
func translateHSetEx(args [][]byte) (commands [][][]byte, _ error) {
	var deadline []byte
	var keep bool
	for i := 2; i+3 < len(args); i++ {
		switch strings.ToLower(string(engine.Clip(args[i]))) {
		case "nx", "xx", "fnx", "fxx":
		case "keepttl":
			keep = true
		case "pxat":
			i++
			deadline = args[i]
		case "fields":
			key, count, pairs := args[1:2], args[i+1], args[i+2:]
			if len(pairs)%2 != 0 || string(count) != strconv.Itoa(len(pairs)/2) {
				return nil, engine.ErrSyntax
			}
			expire := slices.Concat(words("HPEXPIREAT"), key, [][]byte{deadline, []byte("FIELDS"), count})
			for pair := range slices.Chunk(pairs, 2) {
				if expire = append(expire, pair[0]); keep {
					commands = append(commands, slices.Concat(words("EVAL", setKeepingDeadline, "1"), key, pair))
				}
			}
			if !keep {
				commands = append(commands, slices.Concat(words("HSET"), key, pairs))
			}
			if deadline != nil {
				commands = append(commands, expire)
			}
			return commands, nil
		default:
			return nil, errors.New("it has an option that Redis does not log")
		}
	}
	return nil, engine.ErrSyntax
}
