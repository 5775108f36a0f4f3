# Runs the host's commands, which arrive on the guest's one virtio serial port.
# A line in is an id and a command. A line out is the id, the exit code and the output.
until ls /dev/vport* >/dev/null 2>&1; do sleep 0.1; done
exec 3<>"$(ls /dev/vport*)"
echo ready >&3
while read -r id command <&3; do
  (
    sh -c "$(echo "$command" | base64 -d)" </dev/null >"/tmp/output-$id" 2>&1 3>&-
    echo "$id $? $(base64 -w0 "/tmp/output-$id")" >"/tmp/answer-$id"
    flock /tmp/answering cat "/tmp/answer-$id" >&3
  ) &
done
