// A beamformer for beamctl's `text` driver, on any Arduino-class board.
//
// All the chips share one data line and one clock, and each has a latch line of its own, so none
// needs a serial output. The bench file that `beamctl init text` writes suits it as it stands:
//
//   SET channel phase attenuator   notes a channel's codes
//   LATCH                          sends all the noted codes to the chips
//   *IDN?                          says what this is
//
// Each line is answered with one line, which starts with OK unless it was refused.

// How a kind of chip takes its code. `bits` must be the bench file's.
struct Word {
  uint8_t bits;
  uint8_t clocks;     // the length of the whole word
  uint8_t shift;      // how many of the word's lowest bits are zeros, below the code
  bool lowestFirst;
};

// Change these for your board. They are for MAPS-010164 shifters and PE43711 attenuators.
const uint8_t CHANNELS = 4;
const uint8_t DATA_PIN = 11;
const uint8_t CLOCK_PIN = 13;
const uint8_t SHIFTER_LATCHES[CHANNELS] = {2, 3, 4, 5};
const uint8_t ATTENUATOR_LATCHES[CHANNELS] = {6, 7, 8, 9};
const Word SHIFTER = {6, 6, 0, false};
const Word ATTENUATOR = {7, 8, 0, true};

const uint8_t LONGEST_LINE = 40;

uint16_t phases[CHANNELS];
uint16_t attenuations[CHANNELS];
char line[LONGEST_LINE + 1];
uint8_t lineLength = 0;
bool lineIsTooLong = false;

// Latches rest low, because many chips follow their shift register while theirs is high.
void pulse(uint8_t pin) {
  digitalWrite(pin, HIGH);
  delayMicroseconds(1);
  digitalWrite(pin, LOW);
}

void send(const struct Word &word, uint16_t code, uint8_t latchPin) {
  uint32_t value = (uint32_t)code << word.shift;
  for (uint8_t count = 0; count < word.clocks; count++) {
    uint8_t place = word.lowestFirst ? count : word.clocks - 1 - count;
    digitalWrite(DATA_PIN, (value >> place) & 1 ? HIGH : LOW);
    pulse(CLOCK_PIN);
  }
  pulse(latchPin);
}

void sendAll() {
  for (uint8_t channel = 0; channel < CHANNELS; channel++) {
    send(SHIFTER, phases[channel], SHIFTER_LATCHES[channel]);
    send(ATTENUATOR, attenuations[channel], ATTENUATOR_LATCHES[channel]);
  }
}

// Reads a space and then a whole number below `limit`, and moves `text` past them.
bool readNumber(const char *&text, uint32_t limit, uint16_t &number) {
  if (text[0] != ' ' || text[1] < '0' || text[1] > '9') return false;
  uint32_t value = 0;
  for (text++; *text >= '0' && *text <= '9'; text++) {
    value = 10 * value + (*text - '0');
    if (value >= limit) return false;
  }
  number = value;
  return true;
}

const char *answer(const char *text) {
  if (strcmp(text, "*IDN?") == 0) return "beamctl,reference array,0,1";
  if (strcmp(text, "LATCH") == 0) {
    sendAll();
    return "OK";
  }
  if (strncmp(text, "SET", 3) != 0) return "ERROR unknown command";
  text += 3;
  uint16_t channel, phase, attenuation;
  if (!readNumber(text, CHANNELS, channel)) return "ERROR no such channel";
  if (!readNumber(text, 1UL << SHIFTER.bits, phase)) return "ERROR no such phase code";
  if (!readNumber(text, 1UL << ATTENUATOR.bits, attenuation) || *text) {
    return "ERROR no such attenuator code";
  }
  phases[channel] = phase;
  attenuations[channel] = attenuation;
  return "OK";
}

void claim(uint8_t pin) {
  digitalWrite(pin, LOW);
  pinMode(pin, OUTPUT);
}

void setup() {
  claim(DATA_PIN);
  claim(CLOCK_PIN);
  for (uint8_t channel = 0; channel < CHANNELS; channel++) {
    claim(SHIFTER_LATCHES[channel]);
    claim(ATTENUATOR_LATCHES[channel]);
    phases[channel] = 0;
    attenuations[channel] = (1UL << ATTENUATOR.bits) - 1;
  }
  sendAll();
  Serial.begin(115200);
  // beamctl takes a line that it did not ask for as the sign of a restart.
  Serial.println("ready");
}

void loop() {
  while (Serial.available() > 0) {
    char character = Serial.read();
    if (character == '\n') {
      line[lineLength] = '\0';
      Serial.println(lineIsTooLong ? "ERROR line too long" : answer(line));
      lineLength = 0;
      lineIsTooLong = false;
    } else if (lineLength == LONGEST_LINE) {
      lineIsTooLong = true;
    } else if (character != '\r') {
      line[lineLength++] = character;
    }
  }
}
