package importer

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/cmd/internal/aof"
	"github.com/redoubt-kv/redoubt/cmd/internal/printable"
	"github.com/redoubt-kv/redoubt/cmd/internal/replica"
	"github.com/redoubt-kv/redoubt/cmd/internal/textfile"
)

const (
	manifestSuffix  = ".manifest"
	readBufferBytes = 256 << 10
)

// partName matches the files of an append-only folder.
var partName = regexp.MustCompile(`\.\d+\.(base\.rdb|base\.aof|incr\.aof)$`)

// openFiles opens all at once, so that a rewrite by a running Redis takes none away.
func (im *importer) openFiles(path string) (files []file, _ error) {
	paths, err := im.listFiles(path)
	if err != nil {
		return nil, err
	}
	for _, part := range paths {
		f, err := openFile(part)
		if err != nil {
			return files, err
		}
		f.listed = part != path
		files = append(files, f)
	}
	return files, nil
}

func (im *importer) listFiles(path string) ([]string, error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() && path != "-" {
		manifests := slices.DeleteFunc(namesIn(path), func(name string) bool {
			return !isManifest(name) || strings.HasPrefix(name, "temp-") || strings.HasPrefix(name, "._")
		})
		if len(manifests) != 1 {
			return nil, fmt.Errorf("%s holds %d manifests: name one, the folder of one, or an RDB or append-only file", printable.Text(path), len(manifests))
		}
		path = filepath.Join(path, manifests[0])
	}
	if isManifest(path) {
		return im.readManifest(path)
	}
	if partName.MatchString(path) {
		im.warnf("%s is one part of an append-only folder: name the folder to import all", printable.Text(path))
	}
	return []string{path}, nil
}

func isManifest(name string) bool { return strings.EqualFold(filepath.Ext(name), manifestSuffix) }

func namesIn(dir string) (names []string) {
	entries, _ := os.ReadDir(dir) // one that cannot be read shows no manifest
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

func (im *importer) readManifest(path string) (paths []string, _ error) {
	text, err := textfile.Read(path, aof.MaxManifestBytes)
	if err != nil {
		return nil, err
	}
	manifest, err := aof.ParseManifest(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", printable.Text(path), err)
	}
	dir, prefix := filepath.Dir(path), strings.TrimSuffix(filepath.Base(path), manifestSuffix)
	for _, name := range namesIn(dir) {
		if partName.ReplaceAllString(name, "") == prefix && !slices.Contains(manifest.Files, name) && !slices.Contains(manifest.History, name) {
			im.warnf("%s is not in the manifest, and was not read", printable.Text(name))
		}
	}
	for _, name := range manifest.Files {
		paths = append(paths, filepath.Join(dir, name))
	}
	return paths, nil
}

// openFile copies a pipe to a temporary file.
func openFile(path string) (f file, err error) {
	f = file{File: os.Stdin, name: "standard input"}
	if path != "-" {
		f.name = printable.Text(path)
		if f.File, err = os.Open(path); err != nil {
			return f, fmt.Errorf("%s: %w", f.name, errors.Unwrap(err))
		}
	}
	if info, err := f.Stat(); err == nil && info.Mode().IsRegular() {
		return f, nil
	}
	pipe := f.File
	if f.File, err = replica.TempFile(); err == nil {
		_, err = io.Copy(f.File, pipe)
	}
	return f, errors.Join(err, pipe.Close())
}

// contents reads f from its start, uncompressed, until ctx ends.
func (im *importer) contents(ctx context.Context, f file, phase string) (*bufio.Reader, error) {
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	raw, progress, done := io.NewSectionReader(f, 0, info.Size()), im.byteProgress(phase+f.from.place), int64(0)
	in := bufio.NewReaderSize(readerFunc(func(p []byte) (int, error) {
		if ctx.Err() != nil {
			return 0, ctx.Err()
		}
		progress(done, info.Size())
		n, err := raw.Read(p)
		done += int64(n)
		return n, err
	}), readBufferBytes)
	if start, _ := in.Peek(2); !bytes.Equal(start, []byte{0x1f, 0x8b}) {
		return in, nil
	}
	unzipped, err := gzip.NewReader(in)
	if err != nil {
		return nil, fmt.Errorf("its gzip header is damaged: %w", err)
	}
	return bufio.NewReaderSize(readerFunc(func(p []byte) (int, error) {
		n, err := unzipped.Read(p)
		if errors.Is(err, io.ErrUnexpectedEOF) {
			err = errors.New("the gzip file is truncated")
		}
		return n, err
	}), readBufferBytes), nil
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }
