package client

import "fmt"

// scan copies the first elements of an array reply to fields, which point to
// strings, int64s and []anys. A null leaves its field as it is.
func scan(reply any, fields ...any) error {
	elements, _ := reply.([]any)
	ok := len(elements) >= len(fields)
	for i := 0; ok && i < len(fields); i++ {
		if elements[i] == nil {
			continue
		}
		switch field := fields[i].(type) {
		case *string:
			*field, ok = elements[i].(string)
		case *int64:
			*field, ok = elements[i].(int64)
		case *[]any:
			*field, ok = elements[i].([]any)
		}
	}
	if !ok {
		return unexpected(reply)
	}
	return nil
}

func unexpected(reply any) error { return fmt.Errorf("unexpected reply %.200q", fmt.Sprint(reply)) }
