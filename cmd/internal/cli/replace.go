package cli

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"syscall"
)

// maxLinks is how many symbolic links in a row are followed, as by Linux.
const maxLinks = 40

// descriptorFolder is where /dev/stdout leads. Following it would replace the log to which
// the output is redirected.
var descriptorFolder = regexp.MustCompile(`^/(dev|proc/.+)/fd$`)

// replaceFile gives a file new content in one step, unless it has that already. It keeps
// the file's mode and owner, and the symbolic links that lead to it. The file can have
// changed despite an error, if its folder could not be synced.
func replaceFile(path string, data []byte) (changed bool, _ error) {
	path, old, err := followLinks(path)
	if err != nil {
		return false, err
	}
	mode := fs.FileMode(0o666) // less the umask
	if old != nil {
		same, err := hasContent(path, old, data)
		if same || err != nil {
			return false, err
		}
		mode = 0o600 // until it has the old file's owner
	}
	// The name is hidden, so that a program which reads conf.d/* does not see half a file.
	f, err := os.OpenFile(filepath.Join(filepath.Dir(path), ".redoubt-"+rand.Text()), os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return false, err
	}
	defer func() { _, _ = f.Close(), os.Remove(f.Name()) }() // gone already, after success
	_, err = f.Write(data)
	if err == nil && old != nil {
		err = copyAccess(f, old)
	}
	if err != nil {
		return false, err
	}
	written, err := f.Stat()
	if err != nil {
		return false, err
	}
	err = publishFile(f, path)
	if err != nil {
		now, _ := os.Stat(path)
		return os.SameFile(written, now), err
	}
	return true, nil
}

// followLinks returns the file that writing to path would reach, and nil if that does not
// exist yet. filepath.EvalSymlinks alone fails for a link to such a file.
func followLinks(path string) (string, fs.FileInfo, error) {
	for range maxLinks {
		dir, name := filepath.Split(path) // Dir and Join would take "link/.." for "."
		dir, err := filepath.EvalSymlinks(dir + ".")
		if err != nil {
			return "", nil, err
		}
		if descriptorFolder.MatchString(dir) {
			return "", nil, errors.New("it names a file descriptor: give - for standard output")
		}
		path = filepath.Join(dir, name)
		info, err := os.Lstat(path)
		if errors.Is(err, fs.ErrNotExist) {
			return path, nil, nil
		}
		if err != nil || info.Mode()&fs.ModeSymlink == 0 {
			return path, info, err
		}
		path, err = os.Readlink(path)
		if err != nil {
			return "", nil, err
		}
		if !filepath.IsAbs(path) {
			path = dir + string(filepath.Separator) + path
		}
	}
	return "", nil, syscall.ELOOP
}

func hasContent(path string, info fs.FileInfo, data []byte) (bool, error) {
	if !info.Mode().IsRegular() {
		return false, errors.New("not a regular file")
	}
	if info.Size() != int64(len(data)) {
		return false, nil
	}
	content, err := os.ReadFile(path)
	return err == nil && bytes.Equal(content, data), err
}

// copyAccess sets the mode last, since a change of owner clears its set-ID bits.
func copyAccess(to *os.File, from fs.FileInfo) error {
	if stat, ok := from.Sys().(*syscall.Stat_t); ok {
		err := to.Chown(int(stat.Uid), int(stat.Gid))
		if err != nil {
			return fmt.Errorf("cannot keep its owner and group: %w", err)
		}
	}
	return to.Chmod(from.Mode())
}
