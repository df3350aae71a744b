package vm

import (
	"reflect"
	"testing"
)

func TestStacksHaveTheLayoutOfGopherLua(t *testing.T) {
	thread := reflect.ValueOf(New(100).main).Elem()
	calls := thread.FieldByName("stack").Elem().Type().Elem()
	frame := calls.Field(0).Type.Elem()
	if ours := reflect.TypeFor[callFrame](); ours.Size() != frame.Size() {
		t.Errorf("a frame has %d bytes, not %d", frame.Size(), ours.Size())
	}
	for ours, theirs := range map[reflect.Type]reflect.Type{
		reflect.TypeFor[registry]():  thread.FieldByName("reg").Type().Elem(),
		reflect.TypeFor[callStack](): calls,
		reflect.TypeFor[callFrame](): frame,
	} {
		for field := range ours.Fields() {
			original, found := theirs.FieldByName(field.Name)
			if field.Name != "_" && (!found || original.Offset != field.Offset || original.Type.Kind() != field.Type.Kind()) {
				t.Errorf("%s has no field like %+v", theirs, field)
			}
		}
	}
}
