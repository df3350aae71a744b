package offline

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

// folders is an open directory, with the groups that it has.
type folders struct {
	store  *store.Store
	groups []folder // by number
}

// folder is the files of one group.
type folder struct {
	*store.Group
	number int
}

func openReadOnly(files vfs.FS, dir string) (*folders, error) {
	st, err := store.OpenReadOnly(files, dir)
	if err != nil {
		return nil, err
	}
	return openGroups(st, slog.New(slog.DiscardHandler))
}

// openGroups takes over st. A node opens its shards in order, and may have stopped before the last.
func openGroups(st *store.Store, logger *slog.Logger) (*folders, error) {
	f, identity := &folders{st, []folder{{st.Group, 0}}}, st.Identity()
	for number := 1; number <= identity.Shards && slices.Contains(identity.OtherGroups, number); number++ {
		files, err := st.OpenGroup(number, logger)
		if err != nil {
			return nil, errors.Join(err, f.close())
		}
		f.groups = append(f.groups, folder{files, number})
	}
	return f, nil
}

// close ends with group 0, which holds the lock.
func (f *folders) close() (err error) {
	for _, g := range slices.Backward(f.groups) {
		err = errors.Join(err, g.Close())
	}
	return err
}

func (f *folders) group(number int) (folder, error) {
	switch {
	case number != 0 && len(f.groups) == 1:
		return folder{}, fmt.Errorf("there is no shard %d: this directory holds no shards", number)
	case number < 0 || number >= len(f.groups):
		return folder{}, fmt.Errorf("there is no shard %d: this directory holds 1 to %d, and the control group, 0", number, len(f.groups)-1)
	}
	return f.groups[number], nil
}

// blame says which shard an error, or nil, is of.
func (g folder) blame(err error) error {
	if err == nil || g.number == 0 {
		return err
	}
	return fmt.Errorf("shard %d: %w", g.number, err)
}
