package transport

import (
	"encoding/binary"
	"io"
	"slices"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm/wire"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
)

func header(id, addr []byte) raft.RPCHeader {
	return raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: id, Addr: addr}
}

// encodeAppend leaves out the sender's ID, which the handshake gave, and the
// entries' indexes, which follow from the first. Their data is of that size in all.
// It may use the memory of b.
func encodeAppend(b []byte, req *raft.AppendEntriesRequest, source Entries, size int) ([]byte, error) {
	b = slices.Grow(b[:0], size+len(req.Addr)+(6+2*len(req.Entries))*binary.MaxVarintLen64)
	b = appendPreamble(b, req)
	for _, e := range req.Entries {
		data, err := source.Data(e)
		if err != nil {
			return b, err
		}
		b = append(appendEntryHead(b, e, len(data)), data...)
	}
	return b, nil
}

// streamAppend is encodeAppend for a request with one entry.
func streamAppend(req *raft.AppendEntriesRequest, source Entries, size int) peer.LongPayload {
	e := req.Entries[0]
	head := appendEntryHead(appendPreamble(nil, req), e, size)
	return peer.LongPayload{Size: len(head) + size, Write: func(w io.Writer) error {
		if _, err := w.Write(head); err != nil {
			return err
		}
		return source.WriteData(e, w)
	}}
}

func appendPreamble(b []byte, req *raft.AppendEntriesRequest) []byte {
	b = wire.AppendBytes(b, addressIn(req.Addr))
	return wire.AppendUints(b, req.Term, req.PrevLogEntry, req.PrevLogTerm, req.LeaderCommitIndex, uint64(len(req.Entries)))
}

func appendEntryHead(b []byte, e *raft.Log, size int) []byte {
	return wire.AppendUints(b, e.Term, uint64(e.Type), uint64(size))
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
