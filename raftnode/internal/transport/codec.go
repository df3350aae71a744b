package transport

import (
	"encoding/binary"
	"slices"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm/wire"
)

func header(id, addr []byte) raft.RPCHeader {
	return raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: id, Addr: addr}
}

// encodeAppend leaves out the sender's ID, which the handshake gave, and the
// entries' indexes, which follow from the first.
// It may use the memory of b.
func encodeAppend(b []byte, req *raft.AppendEntriesRequest) []byte {
	size := len(req.Addr) + 6*binary.MaxVarintLen64
	for _, e := range req.Entries {
		size += len(e.Data) + 2*binary.MaxVarintLen64
	}
	b = wire.AppendBytes(slices.Grow(b[:0], size), addressIn(req.Addr))
	b = wire.AppendUints(b, req.Term, req.PrevLogEntry, req.PrevLogTerm, req.LeaderCommitIndex, uint64(len(req.Entries)))
	for _, e := range req.Entries {
		b = wire.AppendBytes(wire.AppendUints(b, e.Term, uint64(e.Type)), e.Data)
	}
	return b
}

func decodeAppend(from string, payload []byte) (*raft.AppendEntriesRequest, error) {
	r := wire.NewReader(payload)
	req := &raft.AppendEntriesRequest{
		RPCHeader: header([]byte(from), r.Bytes()),
		Term:      r.Uint(), PrevLogEntry: r.Uint(), PrevLogTerm: r.Uint(), LeaderCommitIndex: r.Uint(),
	}
	for n := r.Count(); n > 0 && r.More(); n-- {
		e := &raft.Log{Index: matched(req) + 1, Term: r.Uint(), Type: raft.LogType(r.Uint()), Data: r.Bytes()}
		if e.Type != raft.LogCommand && e.Type != raft.LogNoop && e.Type != raft.LogConfiguration {
			r.Fail()
		}
		req.Entries = append(req.Entries, e)
	}
	return req, r.Close()
}

func encodeAppendResponse(resp *raft.AppendEntriesResponse, listening bool) []byte {
	return wire.AppendUints(make([]byte, 0, 24),
		resp.Term, resp.LastLog, wire.Bit(resp.Success), wire.Bit(resp.NoRetryBackoff), wire.Bit(listening))
}

func decodeAppendResponse(payload []byte, resp *raft.AppendEntriesResponse) (listening bool, err error) {
	r := wire.NewReader(payload)
	*resp = raft.AppendEntriesResponse{
		RPCHeader: header(nil, nil),
		Term:      r.Uint(), LastLog: r.Uint(), Success: r.Uint() != 0, NoRetryBackoff: r.Uint() != 0,
	}
	return r.Uint() != 0, r.Close()
}
