package gramsim.feed;

import java.lang.reflect.Array;
import java.nio.charset.StandardCharsets;
import java.time.LocalDate;
import java.time.LocalDateTime;
import java.time.LocalTime;
import java.time.OffsetTime;
import java.time.ZoneOffset;
import java.time.ZonedDateTime;
import java.time.temporal.ChronoUnit;
import java.time.temporal.TemporalAmount;
import java.util.Base64;
import org.neo4j.values.storable.PointValue;

/**
 * JSON of a bounded length, with NaN and Infinity. A value that JSON lacks is an object with one key, its kind, over
 * the fields that grammar_engine/values/kinds.py gives that kind.
 */
final class Json {
    static final class TooLarge extends RuntimeException {
        private static final long serialVersionUID = 1;
    }

    private final StringBuilder out = new StringBuilder(256);
    private final long mostBytes;

    Json(long mostBytes) {
        this.mostBytes = mostBytes;
    }

    byte[] bytes() {
        byte[] bytes = out.toString().getBytes(StandardCharsets.UTF_8);
        if (bytes.length > mostBytes) {
            throw new TooLarge();
        }
        return bytes;
    }

    Json raw(String text) {
        require(text.length());
        out.append(text);
        return this;
    }

    Json number(long number) {
        out.append(number);
        return this;
    }

    Json text(String text) {
        require(text.length());
        out.append('"');
        for (int i = 0; i < text.length(); i++) {
            char next = text.charAt(i);
            if (next == '"' || next == '\\') {
                out.append('\\').append(next);
            } else if (next < ' ') {
                require(6);
                out.append(next < 16 ? "\\u000" : "\\u00").append(Integer.toHexString(next));
            } else {
                out.append(next);
            }
        }
        out.append('"');
        return this;
    }

    void value(Object value) {
        if (value instanceof String || value instanceof Character) {
            text(value.toString());
        } else if (value instanceof Double || value instanceof Float) {
            out.append(((Number) value).doubleValue());
        } else if (value == null || value instanceof Number || value instanceof Boolean) {
            out.append(value);
        } else if (value instanceof byte[]) {
            require(((byte[]) value).length);
            record("bytes", Base64.getEncoder().encodeToString((byte[]) value));
        } else if (value.getClass().isArray()) {
            raw("[");
            for (int i = 0, length = Array.getLength(value); i < length; i++) {
                raw(i == 0 ? "" : ",").value(Array.get(value, i));
            }
            raw("]");
        } else {
            structured(value);
        }
    }

    private void structured(Object value) {
        if (value instanceof LocalDate) {
            record("date", ((LocalDate) value).toEpochDay());
        } else if (value instanceof LocalTime) {
            record("localtime", ((LocalTime) value).toNanoOfDay());
        } else if (value instanceof OffsetTime) {
            OffsetTime time = (OffsetTime) value;
            record("time", time.toLocalTime().toNanoOfDay(), time.getOffset().getTotalSeconds());
        } else if (value instanceof LocalDateTime) {
            LocalDateTime moment = (LocalDateTime) value;
            record("localdatetime", moment.toEpochSecond(ZoneOffset.UTC), moment.getNano());
        } else if (value instanceof ZonedDateTime) {
            ZonedDateTime moment = (ZonedDateTime) value;
            String zone = moment.getZone() instanceof ZoneOffset ? null : moment.getZone().getId();
            record("datetime", moment.toEpochSecond(), moment.getNano(), moment.getOffset().getTotalSeconds(), zone);
        } else if (value instanceof TemporalAmount) {
            TemporalAmount span = (TemporalAmount) value;
            record("duration", span.get(ChronoUnit.MONTHS), span.get(ChronoUnit.DAYS),
                    span.get(ChronoUnit.SECONDS), span.get(ChronoUnit.NANOS));
        } else if (value instanceof PointValue) {
            double[] at = ((PointValue) value).coordinate();
            int srid = ((PointValue) value).getCoordinateReferenceSystem().getCode();
            record("point", srid, at[0], at[1], at.length > 2 ? at[2] : null);
        } else {
            record("unknown");
        }
    }

    private void record(String kind, Object... fields) {
        raw("{").text(kind).raw(":").value(fields);
        raw("}");
    }

    private void require(int more) {
        if ((long) out.length() + more > mostBytes) {
            throw new TooLarge();
        }
    }
}
