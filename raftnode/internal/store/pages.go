package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"

	"go.etcd.io/bbolt"
)

// Bolt's page: its number (8 bytes), kind (2), count of elements (2) and of
// further pages (4), then the elements. A branch's element is the key's offset
// and size (4 each) and a page (8); a leaf's is flags, the offset, and the sizes
// of key and value (4 each).
const (
	pageHeaderBytes   = 16
	elementBytes      = 16
	bucketHeaderBytes = 16 // its root page, or 0 if that follows inline
	branchPage        = 1
	leafPage          = 2
	bucketFlag        = 1
)

// checkPages verifies the tree of a bolt file. Bolt trusts it: opening a damaged
// one for writing can panic on a goroutine of its own, where that cannot be
// caught, or follow a cycle until memory runs out.
func checkPages(path string) (err error) {
	if info, err := os.Stat(path); err != nil || info.Size() == 0 {
		return nil // new
	}
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{ReadOnly: true, Timeout: lockTimeout})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // only read
	return db.View(func(tx *bbolt.Tx) error {
		size := int64(db.Info().PageSize)
		tree := pageTree{file, size, make([]bool, tx.Size()/size)}
		return tree.checkPage(uint64(tx.Cursor().Bucket().Root()), nil, nil)
	})
}

type pageTree struct {
	file      *os.File
	pageBytes int64
	seen      []bool // by page
}

// checkPage checks a page, and all below it. Its keys are from low on, and before high.
func (t pageTree) checkPage(id uint64, low, high []byte) error {
	if id >= uint64(len(t.seen)) {
		return fmt.Errorf("page %d is beyond its end", id)
	}
	var header [pageHeaderBytes]byte
	if _, err := t.file.ReadAt(header[:], int64(id)*t.pageBytes); err != nil {
		return err
	}
	pages := 1 + uint64(binary.NativeEndian.Uint32(header[12:]))
	for i := id; i < id+pages; i++ {
		if binary.NativeEndian.Uint64(header[:]) != id || i >= uint64(len(t.seen)) || t.seen[i] {
			return fmt.Errorf("page %d is out of place", id)
		}
		t.seen[i] = true
	}
	page := make([]byte, int64(pages)*t.pageBytes)
	if _, err := t.file.ReadAt(page, int64(id)*t.pageBytes); err != nil {
		return err
	}
	return t.checkElements(page, low, high)
}

// checkElements leaves sizes to the bounds checks, as it runs under guard.
func (t pageTree) checkElements(page, low, high []byte) (err error) {
	kind, count := binary.NativeEndian.Uint16(page[8:]), int(binary.NativeEndian.Uint16(page[10:]))
	if kind != leafPage && (kind != branchPage || count == 0) {
		return errors.New("a page is neither leaf nor branch")
	}
	for i := count - 1; i >= 0 && err == nil; i-- {
		element := page[pageHeaderBytes+i*elementBytes:]
		field := func(n int) uint32 { return binary.NativeEndian.Uint32(element[4*n:]) }
		var key []byte
		if kind == branchPage {
			key = element[field(0):][:field(1)]
			err = t.checkPage(binary.NativeEndian.Uint64(element[8:]), key, high)
		} else {
			key = element[field(1):][:field(2)]
			if value := element[field(1):][field(2):][:field(3)]; field(0)&bucketFlag != 0 {
				err = t.checkBucket(value)
			}
		}
		if bytes.Compare(key, low) < 0 || high != nil && bytes.Compare(key, high) >= 0 {
			return errors.New("its keys are out of order")
		}
		high = key
	}
	return err
}

func (t pageTree) checkBucket(value []byte) error {
	if root := binary.NativeEndian.Uint64(value); root != 0 {
		return t.checkPage(root, nil, nil)
	}
	return t.checkElements(value[bucketHeaderBytes:len(value):len(value)], nil, nil)
}
